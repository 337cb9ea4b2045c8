"""The models that compete to predict, as one estimator, so that they share folds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...averaging.estimator import AverageSolution, Averaging
from ...averaging.model_space import NONE, has_durbin
from ...exceptions import CollinearityError, InputError
from ...inputs.dataset import Dataset
from ...inputs.prediction.new_data import NewData
from ...inputs.prediction.new_units import NewUnits
from ...kernels.arrays import Array
from ...kernels.likelihood.batch import Term
from ...results.component import Component
from ...results.prediction import clipped
from ...results.solution import LinearSolution, Solution
from ...shrinkage.bayes.posterior import Posterior
from .. import selection
from .boosted import Boosted
from .curves import CurvedComponent, Curves, Extra, Tails
from .gaussian_process import MOST_UNITS, GaussianProcess
from .nearby import Points, places

LEAST_SQUARES, CHOSEN, AVERAGE = "least squares", "best by BIC", "average"
SHRINKAGE, TRANSFER, MIX = "shrinkage", "transfer", "mix"
BENDS, PRODUCTS = "curves", "interactions"
PROCESS, BOOSTED = "Gaussian process", "boosted trees"
LIKELIHOOD = (LEAST_SQUARES, CHOSEN, AVERAGE)
CURVED = (BENDS, PRODUCTS, PROCESS, BOOSTED)
# Each one's extra terms, and its matrix's place from the narrowest to the widest. They
# differ so that their errors do, which is what a mix gains from.
CURVES: dict[str, tuple[Extra, float]] = {
    BENDS: ("bends", 0.67),
    PRODUCTS: ("products", 0.34),
}
FEWEST_BOOSTED = 100  # on fewer known units, the trees add time and no accuracy
HOPELESS = 20.0  # behind the best in BIC: odds of 1 in 22,000


@dataclass(frozen=True)
class MemberFits:
    """The members' solutions. Each prediction has a column for each of them.

    A member that this data could not carry is None, and predicts NaN. `tails` extends
    the curved members beyond the fitted range, where by themselves they are flat.
    """

    solutions: Mapping[str, Solution | None]
    tails: Tails | None = None

    def only(self, names: Any) -> Self:
        return replace(self, solutions={name: self.solutions[name] for name in names})

    def predict(
        self, data: Dataset, new: NewData, with_std_err: bool = True
    ) -> tuple[Array, Array]:
        """As `Solution.predict`, for the rows whose outcome is unknown."""
        extension, within = np.zeros((2, len(new.table.y))), new
        if self.tails is not None:
            extension[:, new.rows[:, 0]] = self.tails(new.x[:, 0])
            within = replace(new, y=new.y - extension[0][new.rows])
        found = np.full((2, len(new.table.y), len(self.solutions)), np.nan)
        for j, (name, solution) in enumerate(self.solutions.items()):
            if solution is not None:
                rows = within if name in CURVED else new
                found[:, :, j] = solution.predict(data, rows, with_std_err)
        return self._extended(found[0], found[1], *extension)

    def predict_at(self, data: Dataset, units: NewUnits) -> tuple[Array, Array]:
        """As `Solution.predict_at`."""
        each = [one.predict_at(data, units) for one in self.solutions.values() if one]
        mean, error = np.stack(each, axis=-1)
        if self.tails is None:
            return mean, error
        return self._extended(mean, error, *self.tails(units.x))

    def _extended(
        self, mean: Array, error: Array, shift: Array, doubt: Array
    ) -> tuple[Array, Array]:
        curved = np.isin(list(self.solutions), CURVED)
        return mean + np.outer(shift, curved), np.hypot(error, np.outer(doubt, curved))


@dataclass(frozen=True)
class Members:
    """The estimator of the members that are `names`. Each makes its choices anew.

    `columns` counts those of the whole data. `single` is the whole data's best term and
    matrix, for a fold that has too few rows for maximum likelihood.
    """

    names: tuple[str, ...]
    average: Averaging
    columns: int
    single: tuple[Term, str]
    seed: int

    @classmethod
    def of(
        cls, estimator: Averaging, average: AverageSolution, data: Dataset, seed: int
    ) -> tuple[Self, dict[str, str]]:
        """Those that suit the data, and the reason for each of the others.

        The folds pass over the larger models that are too far behind to win.
        """
        scores = {key: one.schwarz for key, one in average.candidates.items()}
        limit = min(scores.values()) + HOPELESS
        keys = tuple(
            key
            for key, score in scores.items()
            if score <= limit or (NONE in key[:2] and not has_durbin(key))
        )
        reasons = _unsuited(data)
        names = tuple(n for n in (*LIKELIHOOD, SHRINKAGE, *CURVED) if n not in reasons)
        shortlist, single = (
            replace(estimator, keys=keys),
            selection.best_single(average),
        )
        return cls(names, shortlist, len(data.names), single, seed), reasons

    def fit(self, data: Dataset) -> MemberFits:
        try:
            average = self.average.fit(data)
        except InputError as error:
            # The caller tries again without the columns that the others explain.
            can_drop = len(data.names) == self.columns
            if data.is_panel or (can_drop and isinstance(error, CollinearityError)):
                raise
            average = None
        return self.around(average, data)

    def around(self, average: AverageSolution | None, data: Dataset) -> MemberFits:
        """The members, given the average that has been fitted to this data."""
        parts: dict[str, tuple[Component, ...]] = {}
        term, name = self.single
        if average is not None:
            parts = self._likelihood(average, data)
            term, name = selection.best_single(average)
        tails = None
        if not data.is_panel:
            straight = _straight(data, term, name, self.seed)
            curved = {n: _curved(data, straight, n, self.seed) for n in CURVES}
            parts |= {n: (one,) for n, one in ({SHRINKAGE: straight} | curved).items()}
            tails = Tails.of(straight, curved[BENDS])
        # The mix calibrates the intervals, so no degrees of freedom are counted.
        found: dict[str, Solution] = {
            name: LinearSolution(components=_for_whole_map(some, data), df=0)
            for name, some in parts.items()
        }
        for name, model in ((PROCESS, GaussianProcess), (BOOSTED, Boosted)):
            if name in self.names and _is_spread(known := Points.of(data, data)):
                found[name] = model.fit(known, self.seed)
        return MemberFits({name: found.get(name) for name in self.names}, tails)

    def _likelihood(
        self, average: AverageSolution, data: Dataset
    ) -> dict[str, tuple[Component, ...]]:
        fitter = self.average.fitter(data, average.durbin)
        keys = selection.least_squares(average), selection.best(average, data)
        singles = (average.candidates[key] for key in keys)
        plain, chosen = (
            (one.specification.component(one.estimate, fitter.covariance(one)),)
            for one in singles
        )
        return {LEAST_SQUARES: plain, CHOSEN: chosen, AVERAGE: average.components}


def _unsuited(data: Dataset) -> dict[str, str]:
    """The members that this data cannot have, each with the reason."""
    if data.is_panel:
        return dict.fromkeys((SHRINKAGE, *CURVED), "for cross-sections only")
    if not _is_spread(Points.of(data, data)) or not places(data, data.given).size:
        return dict.fromkeys(
            (PROCESS, BOOSTED), "for maps on which every row has a place"
        )
    if len(data.y) > MOST_UNITS:
        return {PROCESS: f"for at most {MOST_UNITS:,} known units"}
    if len(data.y) < FEWEST_BOOSTED:
        return {BOOSTED: f"for {FEWEST_BOOSTED} known units or more"}
    return {}


def _is_spread(known: Points) -> bool:
    """Whether the units lie in several places, and their outcomes differ."""
    return bool(np.ptp(known.xy, axis=0).any() and np.ptp(known.y))


def _straight(data: Dataset, term: Term, name: str, seed: int) -> Component:
    """The Bayes estimate of the formula as it stands."""
    rows = data.whitened
    y, x, matrix = rows.y[:, 0], rows.x[:, 0], rows.matrices[name]
    found = Posterior.of(y, x, matrix, term, data.constant, None, seed)
    spatial = {name: found.spatial}
    lags, errors = (spatial, {}) if term == "lag" else ({}, spatial)
    return Component(
        found.parameters[:-1], found.sig2, found.covariance(), lags, errors
    )


def _curved(
    data: Dataset, straight: Component, name: str, seed: int
) -> CurvedComponent:
    extra, place = CURVES[name]
    links = {key: w.csr.nnz for key, w in data.matrices.items() if w.csr.nnz}
    matrix = sorted(links, key=links.__getitem__)[round(place * (len(links) - 1))]
    curves = Curves.of(data, extra, matrix, straight.beta)
    return CurvedComponent.fit(data, curves, seed)


def _for_whole_map(
    components: tuple[Component, ...], data: Dataset
) -> tuple[Component, ...]:
    """With spatial parameters that the matrices of all the units, too, can take."""
    whole = (data.full or data).matrices
    return tuple(
        replace(one, lags=clipped(one.lags, whole), errors=clipped(one.errors, whole))
        for one in components
    )
