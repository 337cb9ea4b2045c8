"""The candidates of `criterion="effects"`: each regressor has its own spillover.

A lag model gives every regressor one ratio of spillover to direct effect, and a model
without lagged x sets every spillover to zero. Neither is a candidate here.
"""

from dataclasses import replace

import numpy as np

from ..exceptions import Note
from ..inputs.dataset import Dataset
from ..inputs.messages import listing
from ..inputs.tables.columns import Durbin
from ..kernels.arrays import stack_rows, triangle
from ..kernels.inference.robust import Clusters
from ..kernels.solvers.projection import lengths
from ..results.inference import Inference, blocks_of
from .candidates import Candidate, Fitter
from .criteria import ranked
from .model_space import NONE, Key

# Standard errors leave out an eighth of the map at a time, and the rest must still
# identify every coefficient with rows to spare.
ROWS_PER_COEFFICIENT = 1.5
# A lag counts as collinear if the other columns leave less than this share of it.
# Rank checks refuse at 1e-7, and coordinates stored in single precision reach 1e-6.
COLLINEAR = 1e-5
# In planted trials on 400 units, twelve blocks found a tenth more of the spillovers
# than the usual eight, and no more false ones. On 48 units they lost coverage.
BLOCKS, UNITS_PER_BLOCK = 12, 25


def usable_lags(data: Dataset, asked: Durbin) -> tuple[Durbin | None, list[str]]:
    """The Durbin terms that the data can carry under every matrix, and notes."""
    k, columns = len(data.names), np.array(asked.columns)
    size = k + asked.order * len(columns) + 2
    if data.free_rows < ROWS_PER_COEFFICIENT * size:
        text = (
            f"Spillovers were not estimated: {data.free_rows:,} observations are too "
            f"few for {size:,} parameters. The effects are direct ones, from an error "
            "model."
        )
        return None, [Note("no_spillovers", text)]
    is_new = np.ones(len(columns), dtype=bool)
    for name, matrix in data.matrices.items():
        if matrix.csr.nnz:
            x = replace(asked, matrix=name, order=1).extend(data.x, data.matrices)
            x = stack_rows(data.structure.within(x))
            if data.constant:
                x[:, 1:] -= x[:, 1:].mean(axis=0)
            left = np.abs(triangle(x).diagonal()[k:])
            is_new &= left > COLLINEAR * lengths(x[:, columns])
    notes: list[str] = []
    if names := [data.names[j] for j in columns[~is_new]]:
        text = (
            f"Not lagged, since the regressors already hold their lags: "
            f"{listing(names)}. Each has a total effect, but no split into a direct "
            "effect and a spillover."
        )
        notes.append(Note("not_lagged", text, names=names))
    kept = tuple(columns[is_new].tolist())
    if not kept:
        return None, notes
    durbin = replace(asked, columns=kept)
    if wide := too_wide(data, durbin):
        text = (
            f"Passed over: {listing(wide)}. With so many neighbours, the map has fewer "
            f"separate neighbourhoods than the {len(kept)} regressors to be lagged."
        )
        notes.append(Note("left_out", text, names=wide))
    return durbin, notes


def too_wide(data: Dataset, durbin: Durbin) -> list[str]:
    """The matrices whose lags have fewer independent values than there are columns.

    Means of k neighbours on n units have about n / k. With more lagged columns they fit
    any smooth pattern, and BIC mistakes that for spillovers. The narrowest stays.
    """
    counts = {}
    for name, matrix in data.matrices.items():
        if matrix.csr.nnz:
            sums, squares = abs(matrix.csr).sum(axis=1), (matrix.csr**2).sum(axis=1)
            share = np.mean(squares[sums > 0] / sums[sums > 0] ** 2)
            counts[name] = share * data.free_rows
    least = min(len(durbin.columns), max(counts.values(), default=0))
    return [name for name, count in counts.items() if count < least]


def with_more_blocks(data: Dataset, inference: Inference) -> Inference:
    """`robust="spatial"` on twelve blocks, if the map is large enough for them."""
    if inference.robust != "spatial" or len(data.units) < BLOCKS * UNITS_PER_BLOCK:
        return inference
    return replace(
        inference,
        df=BLOCKS - 1,
        label=f"robust to spatial dependence ({BLOCKS} compact blocks)",
        dependence=Clusters(blocks_of(data, BLOCKS)[data.unit_of_row]),
    )


def fit_durbin_models(
    fitter: Fitter,
) -> tuple[dict[Key, Candidate], dict[Key, Exception]]:
    """Each matrix's Durbin lag model and Durbin error model, and those that failed.

    What was left out of the formula need not reach as far as a spillover does. So x
    is also lagged by each matrix in a model with the best matrix for the errors.
    """
    space = fitter.space
    lags, errors = space.matrices
    if fitter.durbin is None:
        keys: list[Key] = [(NONE, error, NONE) for error in errors or [NONE]]
        return fitter.fit_all(keys)
    if not space.slx:
        wide = too_wide(fitter.sample, fitter.durbin)
        lags, errors = (
            {label: name for label, name in side.items() if name not in wide} or side
            for side in (lags, errors)
        )
    keys = [(NONE, label, space.slx or name) for label, name in errors.items()]
    fitted, failed = fitter.fit_all(keys)
    best = next(iter(ranked(fitted)))[1] if fitted else NONE
    reaches = [space.slx] if space.slx else (lags or errors).values()
    keys = [(NONE, best, name) for name in reaches]
    keys += [(label, NONE, space.slx or name) for label, name in lags.items()]
    more, also_failed = fitter.fit_all(key for key in keys if key not in fitted)
    return fitted | more, failed | also_failed
