"""Fit a model of counts on each candidate matrix, and weigh the models."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from scipy import linalg, special

from ..exceptions import InputError, SpregExtWarning
from ..inputs.dataset import Dataset
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..inputs.tables.rank import require_identified
from ..kernels.arrays import Array, Mask
from ..kernels.glm.laplace import Laplace, Peak, Posterior, field_peak, plain_peak
from ..kernels.parallel import one_blas_thread, parallel_map, shown
from ..kernels.process import quiet
from . import words
from .outcomes import Outcome, counts_of, require_overlap, require_variation
from .solution import Candidate, CountSolution

LEAST_WEIGHT = 0.005  # a model with less moves no result, but slows every prediction
SECONDS_PER_LINK = 6e-5  # of a fit, as measured on 3,000 and on 100,000 units
PRIOR_SCALE = 2.5  # of the weak prior on a standardised slope (Gelman et al. 2008)

Model = tuple[str | None, Durbin | None]  # the field's matrix, and the lags of x


@dataclass(frozen=True)
class _Design:
    """x = z @ root, where z has orthogonal columns, so that units cost no digits."""

    z: Array
    root: Array
    prior: Array | None
    plain: Peak


@dataclass(frozen=True)
class CountEstimator:
    """The model on each of the data's matrices, and with independent effects.

    With one matrix, that model has all the weight. A fold may be separated, or lack a
    category, where the whole is not: `is_fold` then puts a weak prior on the slopes.
    """

    outcome: Outcome
    durbin: DurbinTerms | None = None
    is_fold: bool = False

    def fit(self, data: Dataset) -> CountSolution:
        require_variation(
            *counts_of(data.table, data.rows), data.name_y, self.outcome.family
        )
        names, durbin = [*data.matrices], self.durbin.on(data) if self.durbin else None
        lags = [replace(durbin, matrix=name) for name in names] if durbin else [None]
        designs = {lag: self._design(data, lag) for lag in lags}
        models: list[Model] = [*zip(names, cycle(lags)), *((None, d) for d in lags)]
        links = sum(matrix.csr.nnz for matrix in data.matrices.values())
        bar = not self.is_fold and shown(
            data.settings.progress, SECONDS_PER_LINK * links
        )
        found = parallel_map(_fit, models, data, designs, progress=bar, label="models")
        candidates = tuple(candidate for candidate, _ in found)

        weights = special.softmax([c.estimate.logll - c.size for c in candidates])
        if len(names) == 1:
            weights = np.array([1.0, 0.0])
        weights[weights < min(LEAST_WEIGHT, weights.max())] = 0
        weights /= weights.sum()
        used = np.flatnonzero(weights)
        return CountSolution(
            components=tuple(candidates[i].component(float(weights[i])) for i in used),
            title=words.title(self.outcome, data, bool(durbin)),
            logll=weights @ [c.estimate.logll for c in candidates],
            notes=words.cautions(self.outcome, candidates, weights),
            df=weights @ [c.size for c in candidates],
            outcome=self.outcome,
            candidates=candidates,
            weights=weights,
            posteriors=tuple(found[i][1] for i in used),
        )

    def held_out(self, held: Mask, data: Dataset) -> Array:
        """`CountSolution.cases` and the log loss of some units, by a fit without them.

        They stay on the map with an empty outcome, so no matrix is cut.
        """
        y, size = (values[held] for values in counts_of(data.table, data.rows))
        hidden = data.table.y.copy()
        hidden[data.rows[held]] = np.nan
        part = replace(data, table=replace(data.table, y=hidden))
        try:
            with quiet(SpregExtWarning):
                found = replace(self, is_fold=True).fit(part)
        except InputError as error:
            raise InputError(f"A fold leaves too little to fit. {error}") from error
        loss = -found.links(found.posteriors).take(held).log_density(y, size)
        return np.column_stack([found.cases(found.posteriors, held, size, 0.95), loss])

    @one_blas_thread()
    def _design(self, data: Dataset, durbin: Durbin | None) -> _Design:
        (y, size), family = counts_of(data.table, data.rows), self.outcome.family
        x = (durbin.extend(data.x, data.matrices) if durbin else data.x)[:, 0]
        names, known = durbin.names(data.names) if durbin else data.names, size > 0
        if not 0 < len(names) < known.sum() - 1:
            raise InputError(
                "A model of counts needs a coefficient, and two more rows than it has "
                f"coefficients; got {len(names):,} and {known.sum():,} rows with data."
            )
        root, prior = np.linalg.qr(x, mode="r") / np.sqrt(len(x)), None
        try:
            # This checks the columns alone, so any irregular outcome will do.
            noise = np.sin(np.arange(known.sum())[:, None] ** 2 + 0.5)
            require_identified(noise, x[known, None], names)
            sign = ((y == size) & (family == "binomial")) * 1.0 - (y == 0)
            labels = data.table.labels[data.rows[known, 0]]
            require_overlap(sign[known], x[known], names, labels)
        except InputError:
            if not self.is_fold:
                raise
            is_dummy = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
            scales = np.where(is_dummy, np.ptp(x, axis=0), 2 * x.std(axis=0))
            prior = np.diag(scales / PRIOR_SCALE) @ np.linalg.inv(root)
            prior = prior.T @ prior
        z = linalg.solve_triangular(root, x.T, trans="T").T
        plain = plain_peak(Laplace(y, size, z, None, prior), family)
        return _Design(z, root, prior, plain)


@one_blas_thread()
def _fit(
    model: Model, data: Dataset, designs: dict[Durbin | None, _Design]
) -> tuple[Candidate, Posterior]:
    (name, durbin), design = model, designs[model[1]]
    (y, size), plain = counts_of(data.table, data.rows), design.plain[0]
    matrix, peak = None if name is None else data.matrices[name], None
    laplace = Laplace(y, size, design.z, matrix, design.prior)
    # Independent effects leave no trace in single yes-or-no outcomes, and a negative
    # binomial has them already.
    is_binary = plain.family.is_binomial and size.max() == 1
    if matrix is not None or not (is_binary or np.isfinite(plain.family.theta)):
        peak = field_peak(laplace, design.plain)
    if peak is None:
        peak, laplace = design.plain, Laplace(y, size, design.z, None, design.prior)
    back = linalg.block_diag(np.linalg.inv(design.root), 1)
    vm = laplace.covariance(*peak)
    vm = np.where(np.isnan(vm), np.nan, back @ np.nan_to_num(vm) @ back.T)
    estimate = replace(peak[0], beta=back[:-1, :-1] @ peak[0].beta)
    posterior = replace(peak[1], slopes=peak[1].slopes @ design.root)
    return Candidate(name, durbin, estimate, vm, plain.logll), posterior
