"""Refuse, by name, regressors whose effects the data cannot tell apart."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import connected_components

from ...exceptions import CollinearityError, InputError, advice, option
from ...kernels.arrays import Array, stack_rows, triangle
from ...kernels.likelihood.regression import Regression
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.panels.effects import Projection
from ...kernels.panels.regressions import UnbalancedRegression
from ...kernels.panels.structures import Structure
from ...kernels.parallel import one_blas_thread
from ...kernels.solvers.projection import DEPENDENT
from ..dataset import CONSTANT
from ..messages import listing

EXACT = 3e-11  # unexplained share of an outcome's length that counts as none
FLAT = 1e-13  # variation below this share of a column's size is rounding
BLOCKS = "Leave out the dummies of the blocks, or use weights that cross the blocks."


@one_blas_thread()
def require_identified(
    y: Array,
    x: Array,
    names: Sequence[str],
    spatial_terms: int = 0,
    structure: Structure | None = None,
) -> None:
    """Check y (n, T) and x (n, T, k) as observed, for an unpenalised fit."""
    structure = structure or Structure()
    count = structure.free_rows(y.shape)
    if count <= len(names) + spatial_terms:
        beyond, wide = " beyond the fixed effects", ""
        if not structure.has_fixed_effects:
            models = advice(
                "Lasso_Lag or Shrinkage_Error(estimator='bayes'), which take",
                "shrink --estimator bayes, which takes",
            )
            beyond, wide = "", f", or {models} more columns than rows"
        raise InputError(
            f"The model has {len(names) + spatial_terms:,} coefficients, so it needs "
            f"more observations than that{beyond}; got {count:,}. Use fewer regressors"
            f"{wide}."
        )
    data = np.dstack([x, y])
    size = np.maximum(data.max(axis=(0, 1)), -data.min(axis=(0, 1)))
    data /= np.where(size == 0, 1, size)
    constant = len(names) > 0 and names[0] == CONSTANT
    if constant:
        data, names = data[:, :, 1:], names[1:]
        data -= data.mean(axis=(0, 1))
    if structure.has_fixed_effects:
        data = structure.within(data, time_effects=False)
        _refuse_flat(data, names, "over time within a unit, so the unit effects absorb")
        data = structure.within(data)
        kinds = "unit and time" if structure.effects == "both" else "fixed"
        _refuse_flat(data, names, f"apart from what the {kinds} effects absorb of")
    _refuse_flat(data, names, "at all, so nothing can be learnt from")

    r = triangle(stack_rows(data))
    r = r / np.linalg.norm(r, axis=0)
    dependent = np.flatnonzero(np.abs(r.diagonal()[:-1]) < DEPENDENT)
    if len(dependent):
        j = int(dependent[0])
        shares = np.abs(solve_triangular(r[:j, :j], r[:j, j]))
        partners = list(compress(names, shares > 1e-5 * shares.max()))
        faulty = [names[i] for i in dependent.tolist()]
        remedy = _fewer_lags(names, faulty, partners) or (
            "Leave one of them out; of a full set of dummies, leave one level out."
        )
        raise CollinearityError(
            f"The regressor {names[j]!r} is collinear with {listing(partners)}"
            f"{', given the constant' if constant else ''}. {remedy}"
        )
    if abs(r[-1, -1]) < EXACT:
        raise CollinearityError(
            "The regressors fit the outcome exactly, which leaves no error to model. "
            "Check that the outcome is not among them."
        )


@one_blas_thread()
def require_distinct_lag(data: Regression, matrix: SpatialMatrix, name: str) -> None:
    """Refuse a lag of y that follows from y and x: the likelihood has no peak."""
    columns = np.dstack([data.x, data.y, matrix.lag(data.y)])
    if isinstance(data, UnbalancedRegression):
        columns = Projection(data.dummies).apply(columns)
    r = triangle(stack_rows(columns))
    if len(r) < r.shape[1] or not matrix.csr.nnz:
        return
    negligible = EXACT * np.linalg.norm(r[:, -1])
    if abs(r[-1, -1]) > negligible:
        return
    blocks, is_regressor = _count_blocks(matrix), abs(r[-2, -1]) <= negligible
    if blocks > 1 and (matrix.csr.diagonal().any() or not is_regressor):
        remedy = (
            f"They link each unit to its whole block, and the model holds the means of "
            f"those {blocks:,} blocks too. {BLOCKS}"
        )
    elif blocks == 1 and not is_regressor:
        remedy = "Use narrower weights, since every unit neighbours every other."
    else:
        remedy = "Leave the outcome's lag out of x, or use other weights."
    raise CollinearityError(
        f"With the weights {name!r}, the neighbours' outcome follows exactly from a "
        f"unit's own and the regressors. {remedy}"
    )


def _count_blocks(matrix: SpatialMatrix) -> int:
    """The number of blocks, if each unit neighbours just the rest of its own; or 0."""
    w = matrix.csr
    count, labels = connected_components(w, directed=False)
    sizes, links = np.bincount(labels), w.nnz - np.count_nonzero(w.diagonal())
    return int(count) if links == sizes @ (sizes - 1) else 0


def _refuse_flat(data: Array, names: Sequence[str], reason: str) -> None:
    flat = np.abs(data).max(axis=(0, 1)) < FLAT
    if flat[-1]:
        raise InputError(f"The outcome is constant: it does not vary {reason} it.")
    if flat.any():
        faulty = list(compress(names, flat))
        raise CollinearityError(
            f"Constant regressors: {listing(faulty)}. Each does not vary {reason} it. "
            f"{_fewer_lags(names, faulty) or 'Leave it out.'}"
        )


def _fewer_lags(
    names: Sequence[str], faulty: list[str], partners: Sequence[str] = ()
) -> str:
    """The remedy if the first faulty column is a spatial lag of x, or else ""."""
    matches = (re.fullmatch(r"W\d*_(.+)", name, re.DOTALL) for name in names)
    lagged = {found[0]: found[1] for found in matches if found and found[1] in names}
    if faulty[0] not in lagged:
        return ""
    if lagged[faulty[0]] in partners and len(partners) > 2:
        return (
            "Under block weights, a lag follows from the column and the blocks' "
            f"dummies. {BLOCKS}"
        )
    lost = {lagged.get(name) for name in faulty}
    sound = [name for name in dict.fromkeys(lagged.values()) if name not in lost]
    cause = "The lag of a column that neighbours share, such as a year, adds nothing."
    if not sound:
        return f"{cause} " + advice(
            "Pass slx_lags=0, or name other columns in slx_vars.",
            "Name others in --durbin, or leave it out.",
        )
    return f"{cause} Lag only the others: {option('slx_vars', sound)}."
