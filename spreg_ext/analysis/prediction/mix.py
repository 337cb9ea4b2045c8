"""Weigh the members by their held-out errors, and calibrate the mix's intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import stdtrit

from ...averaging.average import Average
from ...exceptions import FallbackWarning, InputError, Note, warn
from ...inputs.dataset import Dataset
from ...inputs.prediction.new_data import NewData
from ...inputs.prediction.new_units import NewUnits
from ...kernels.arrays import Array, Indices
from ...kernels.solvers.simplex import simplex_weights
from ...results.component import pooled
from ...results.cross_validation import deal, error_table, predict_folds
from ...results.solution import LinearSolution
from ...shrinkage.bayes.ridge import ridge_posterior
from .curves import KNOTS, column_ranks, is_graded
from .members import (
    AVERAGE,
    BENDS,
    BOOSTED,
    CHOSEN,
    MIX,
    PROCESS,
    PRODUCTS,
    MemberFits,
    Members,
)
from .nearby import PointModel, Points, nearest

FOLDS = 5
ENOUGH_ROWS = 2500  # held out; they fix the coverage of each quarter to about 1%
# A few hundred held-out errors cannot tell close rivals apart, so the weights are drawn
# towards these shares, by as much as so many rows would pull them. The shares follow
# how often each member won on the scoreboard's design maps.
SHARES = {PROCESS: 4.0, BOOSTED: 2.0, BENDS: 1.5, PRODUCTS: 1.5, CHOSEN: 0.0}
OTHER_SHARE = 0.2
PRIOR_ROWS = 60.0
LEAST_WEIGHT = 0.05  # a member with less costs time, and moves the error by under 0.1%
NEARBY_ERRORS = 16  # their mean size is known to about a fifth
PRIOR_ERRORS = 2.0  # of average size, which join them
RAMPS = 16  # pieces of the curve in the prediction: enough to follow a sudden change
LARGEST_RATIO = 6.0  # of an error to its expected size, so that no one outlier rules


@dataclass(frozen=True)
class ErrorSizes:
    """How large the mix's errors are here, against the members' standard errors.

    It is a regression with a log link, on curves in the prediction and in each
    regressor, and on the sizes of the held-out `errors` at the nearest of the points
    `xy`, within about `reach`. A ridge prior keeps it flat unless the data differs.
    """

    quantiles: Array
    xy: Array
    errors: Array
    reach: float
    means: Array
    slopes: Array

    @classmethod
    def of(cls, predicted: Array, rows: Points, errors: Array) -> Self:
        """`errors` are absolute, and in standard errors."""
        order = rows.order()
        predicted, rows, errors = predicted[order], rows.take(order), errors[order]
        errors = np.minimum(errors / (errors.mean() or 1), LARGEST_RATIO)
        quantiles = np.quantile(np.column_stack([predicted, rows.x]), KNOTS, axis=0)
        reach = 1.0
        if rows.xy.size:
            lengths = nearest(KDTree(rows.xy), rows.xy, NEARBY_ERRORS)[0][:, -1]
            reach = float(np.median(lengths) or lengths.mean() or 1)
        flat = cls(quantiles, rows.xy, errors, reach, np.zeros(1), np.zeros(1))
        main, extra = flat._columns(predicted, rows, np.arange(len(errors)))
        columns = np.hstack([main, extra])
        means, is_extra = columns.mean(axis=0), np.arange(len(columns.T)) >= len(main.T)
        columns, slopes = columns - means, np.zeros(len(means))
        # Two steps of Fisher scoring, as for a gamma regression.
        for _ in range(2 if np.ptp(errors) and columns.any() else 0):
            logs = columns @ slopes
            ratios = errors / np.exp(logs)
            working = logs + np.minimum(ratios / ratios.mean(), LARGEST_RATIO)
            working -= working.mean()
            slopes = ridge_posterior(columns, working, len(errors) - 1, is_extra)[0]
        return cls(quantiles, rows.xy, errors, reach, means, slopes)

    def __call__(self, predicted: Array, rows: Points) -> Array:
        columns = np.hstack(self._columns(predicted, rows))
        return np.exp((columns - self.means) @ self.slopes)

    def _columns(
        self, predicted: Array, rows: Points, own: Indices | None = None
    ) -> tuple[Array, Array]:
        """Those of the prediction and the place, and those of the regressors."""
        nearby = np.zeros(len(predicted))
        if rows.xy.size and len(self.xy) > 1 and self.xy.size:
            lengths, near = nearest(KDTree(self.xy), rows.xy, NEARBY_ERRORS, own)
            weights = 1 / (1 + (lengths / self.reach) ** 2)
            total = np.sum(weights * self.errors[near], axis=1) + PRIOR_ERRORS
            nearby = 2 * np.log(total / (weights.sum(axis=1) + PRIOR_ERRORS))
        ranks = column_ranks(np.column_stack([predicted, rows.x]), self.quantiles)
        level, x = ranks[:, :1], ranks[:, 1:]
        graded = x[:, is_graded(self.quantiles[:, 1:])]
        main = np.column_stack([level, _ramps(level, RAMPS), nearby])
        return main, np.hstack([x, _ramps(graded, RAMPS // 2)])


@dataclass(frozen=True)
class Mix:
    """A weighted sum of the members (stacking: Breiman 1996), fitted to `data`.

    Attributes
    ----------
    weights
        Each member's. `members` keeps those that have any, and the best regression.
    held_out
        Each member's cross-validation and the mix's own, by position in the input. It
        is empty if the data cannot be cross-validated.
    scores
        The mix's held-out errors over their expected sizes, in rising order. Their
        quantiles give the intervals, as in conformal prediction (Lei et al. 2018).
    notes
        The members that are left out, and why.
    """

    data: Dataset
    members: MemberFits
    weights: pd.Series
    held_out: Mapping[str, pd.DataFrame]
    scores: Array
    sizes: ErrorSizes | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, average: Average, seed: int) -> Self:
        data, solution = average.sample, average._estimate
        estimator, reasons = Members.of(average._estimator, solution, data, seed)
        try:
            held_out = _cross_validate(estimator, data)
        except InputError as error:
            text = (
                "The predictions and their intervals are those of the average alone, "
                f"and were not checked on held-out rows. {error}"
            )
            alone = MemberFits(
                {AVERAGE: LinearSolution(components=solution.components)}
            )
            weights, notes = pd.Series({AVERAGE: 1.0}), (Note("no_folds", text),)
            return cls(data, alone, weights, {}, np.zeros(0), None, notes)
        failed = (name for name in estimator.names if name not in held_out)
        reasons |= dict.fromkeys(failed, "some fold has too few rows")

        weights = _stack(held_out)
        held_out[MIX], sizes = _held_out_mix(held_out, data)
        errors = held_out[MIX]["observed"] - held_out[MIX]["predicted"]
        scores = np.sort(np.abs(errors / held_out[MIX]["std_err"]))
        fits = estimator.around(solution, data)
        rmse = error_table(held_out)["cv_rmse"]
        spare = rmse.drop([PROCESS, BOOSTED, MIX], errors="ignore").idxmin()
        kept = fits.only(name for name, v in weights.items() if v or name == spare)
        return cls(data, kept, weights, held_out, scores, sizes, _left_out(reasons))

    @property
    def needs(self) -> tuple[str, ...]:
        """The matrices that the members predict with."""
        each = (
            m for m in self.members.solutions.values() if isinstance(m, LinearSolution)
        )
        return tuple(dict.fromkeys(name for one in each for name in one.matrices()))

    @property
    def table(self) -> pd.DataFrame:
        """Each member's cross-validated error and its weight, and the mix's error."""
        if self.held_out:
            return error_table(self.held_out).assign(weight=self.weights)
        columns = ["cv_rmse", "cv_difference", "cv_difference_se"]
        return pd.DataFrame(np.nan, [AVERAGE, MIX], columns).assign(weight=self.weights)

    def predict(self, new: NewData, level: float | None) -> pd.DataFrame:
        """Known outcomes stay as they are. With a `level`, there are intervals too."""
        rows, at = Points.of(self.data, new), new.rows.ravel()
        weights, widening = self.weights[self.weights > 0], 1.0
        if not rows.xy.size and 0 < np.isnan(rows.y).sum() < len(rows.y):
            weights, widening = self._without_places(weights)
        members = self.members.only(weights.index)
        each = members.predict(self.data, new, level is not None)
        mean, error = _pooled(*each, weights.to_numpy())
        if self.sizes is not None and level is not None:
            sizes = self.sizes(mean[at], rows)
            # On a whole new map most of the error is of a kind that no fold has shown.
            is_new_map = not self.data.is_panel and np.isnan(rows.y).all()
            error[at] *= np.maximum(sizes, 1) if is_new_map else sizes
        known = ~np.isnan(new.table.y)
        mean[known], error[known] = new.table.y[known], 0.0
        table = pd.DataFrame({"predicted": mean}, new.table.labels)
        if level is None:
            return table
        error *= widening
        margin = self._factor(level) * error
        return table.assign(
            std_err=self._typical_score * error,
            lower=mean - margin,
            upper=mean + margin,
        )

    def interval_at(self, level: float, units: NewUnits) -> tuple[Array, Array, Array]:
        """The predictions of new units among the fitted ones, and their two ends."""
        weights = self.weights[self.weights > 0]
        each = self.members.only(weights.index).predict_at(self.data, units)
        mean, error = _pooled(*each, weights.to_numpy())
        if self.sizes is not None:
            error *= self.sizes(mean, Points.of_units(self.data, units))
        margin = self._factor(level) * error
        return mean, mean - margin, mean + margin

    def _without_places(self, weights: pd.Series) -> tuple[pd.Series, float]:
        """The weights of the members that need no geometry, and the error's growth."""
        solutions = self.members.solutions
        lost = [
            name for name in weights.index if isinstance(solutions[name], PointModel)
        ]
        if not lost:
            return weights, 1.0
        rest = {
            name: self.held_out[name]
            for name, one in solutions.items()
            if not isinstance(one, PointModel)
        }
        others, mixed = _stack(rest), self.held_out[MIX]
        squares = np.sum((_errors(rest) @ others.to_numpy()) ** 2)
        widening = max(np.sqrt(squares / np.sum(_errors({MIX: mixed}) ** 2)), 1.0)
        text = (
            f"The rows lack geometry, so the mix goes without {' and '.join(lost)} "
            f"({weights[lost].sum():.0%} of its weight). Its held-out error is then "
            f"{widening - 1:.0%} larger, and the intervals allow for that. Pass a "
            "GeoDataFrame with a shape in every row to use the whole mix."
        )
        warn(Note("members_need_geometry", text), FallbackWarning)
        return others[others > 0], float(widening)

    @property
    def _typical_score(self) -> float:
        return float(np.sqrt(np.mean(self.scores**2))) if len(self.scores) else 1.0

    def _factor(self, level: float) -> float:
        """The standard errors that would have held this share of the held-out rows."""
        count = len(self.scores)
        place = level * (count + 1)
        if place <= count:
            return float(np.interp(place, np.arange(1, count + 1), self.scores))
        # Too few errors to reach so far into the tail.
        tail = stdtrit(count or self.data.free_rows, (1 + level) / 2)
        return float(self.scores.max(initial=self._typical_score * tail))


def _cross_validate(estimator: Members, data: Dataset) -> dict[str, pd.DataFrame]:
    """As `cross_validate`, for each member that every fold can fit.

    A large map holds out only as many folds as give `ENOUGH_ROWS`, and at least two.
    """
    n, count, folds = data.y.size, FOLDS, None
    if not data.is_panel:
        count = min(max(FOLDS, n // ENOUGH_ROWS), n)
        folds = list(range(count))[: max(-(-ENOUGH_ROWS * count // n), 2)]
    labels = deal(data, count, "random", estimator.seed)
    values, errors = predict_folds(
        estimator, data, labels, folds, data.settings.progress
    )
    shared = {
        "observed": data.table.y,
        "fold": labels.ravel()[np.argsort(data.rows.ravel())],
    }
    if data.table.weights is not None:
        shared["weight"] = data.table.weights
    # In a panel with gaps, a unit that one fold has to itself is not predicted.
    rows = np.isfinite(values).any(axis=1)
    found = {
        name: pd.DataFrame({"predicted": v, "std_err": e} | shared, data.kept)[rows]
        for name, v, e in zip(estimator.names, values.T, errors.T, strict=True)
    }
    return {name: one for name, one in found.items() if one.notna().all(axis=None)}


def _held_out_mix(
    held_out: Mapping[str, pd.DataFrame], data: Dataset
) -> tuple[pd.DataFrame, ErrorSizes]:
    """The mix's cross-validation, and the model of its errors' sizes.

    It is judged as its members are: no fold has a say in its own weights or sizes.
    """
    first = next(iter(held_out.values()))
    values, errors = (
        np.column_stack([table[name] for table in held_out.values()])
        for name in ("predicted", "std_err")
    )
    folds = [(first["fold"] == fold).to_numpy() for fold in first["fold"].unique()]
    mean, error, size = np.empty((3, len(first)))
    for out in folds:
        weights = _stack({name: table[~out] for name, table in held_out.items()})
        mean[out], error[out] = _pooled(values[out], errors[out], weights.to_numpy())
    lines = np.argsort(data.rows.ravel())[np.searchsorted(data.kept, first.index)]
    rows = Points.of(data, data).take(lines)
    misses = np.abs(rows.y - mean) / error
    for out in folds:
        sizes = ErrorSizes.of(mean[~out], rows.take(~out), misses[~out])
        size[out] = sizes(mean[out], rows.take(out))
    table = first.assign(predicted=mean, std_err=error * size)
    return table, ErrorSizes.of(mean, rows, misses)


def _errors(held_out: Mapping[str, pd.DataFrame]) -> Array:
    """A column for each member, scaled by the roots of any observation weights."""
    tables = held_out.values()
    each = (
        (t["observed"] - t["predicted"]) * np.sqrt(t.get("weight", 1)) for t in tables
    )
    return np.column_stack(list(each))


def _stack(held_out: Mapping[str, pd.DataFrame]) -> pd.Series:
    """The weights of least squared error, drawn towards `SHARES`."""
    errors = _errors(held_out)
    prior = np.array([SHARES.get(name, OTHER_SHARE) for name in held_out])
    typical = np.sqrt(np.mean(errors**2, axis=0)).min()
    pull = np.eye(len(prior)) - (prior / (prior.sum() or 1))[:, None]
    rows = np.vstack([errors / typical, np.sqrt(PRIOR_ROWS) * pull])
    weights = simplex_weights(rows, np.zeros(len(prior)))
    weights = np.where(weights < LEAST_WEIGHT, 0.0, weights)
    return pd.Series(weights / weights.sum(), list(held_out))


def _pooled(values: Array, errors: Array, weights: Array) -> tuple[Array, Array]:
    """`pooled`, of the members' columns."""
    return pooled(list(zip(weights, values.T, errors.T**2, strict=True)))


def _ramps(ranks: Array, count: int) -> Array:
    """Columns that each rise over one of so many equal parts of the ranks."""
    each = [np.clip((ranks + 0.5) * count - part, 0, 1) for part in range(count)]
    return np.hstack(each) / np.sqrt(count)


def _left_out(reasons: Mapping[str, str]) -> tuple[str, ...]:
    """A note that names the members that are not in the mix."""
    groups: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        groups.setdefault(reason, []).append(name)
    text = "; ".join(f"{', '.join(names)} ({why})" for why, names in groups.items())
    return (Note("members_left_out", f"Not in the mix: {text}."),) if groups else ()
