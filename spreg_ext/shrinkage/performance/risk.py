"""Bias and risk of every estimator, as the restricted model grows more wrong.

With z the ML estimate of the doubted coefficients, the full ML estimate is r + Az,
and the restricted one, r, is independent of z. Every estimator's error is then
u + g v, where u and v are linear in (r, z) and the share g depends on z alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.special import exp1, gammainc, gammaincc, gammaln, xlogy

from ...exceptions import InputError
from ...inputs.messages import suggestion
from ...inputs.options import require_flag
from ...kernels.arrays import Array, Indices
from ..stein.estimators import ESTIMATORS, STEIN_LEAST, smoother
from ..stein.nested import NestedFits

REACH = 9  # standard deviations of the Poisson mixture; the rest weighs under 1e-15
MOST_TERMS = 400  # of that mixture, which is smooth enough to be thinned


@dataclass(frozen=True)
class Error:
    """offset + on_r (r - E r) + on_z z, a row for each term of the loss."""

    offset: Array
    on_r: Array
    on_z: Array

    def __sub__(self, other: Self) -> Self:
        return type(self)(
            self.offset - other.offset, self.on_r - other.on_r, self.on_z - other.on_z
        )


@dataclass(frozen=True)
class Law:
    """The normal law of r and z, at the true parameters `truth`."""

    truth: Array
    doubted: Indices
    lift: Array  # A
    vm_r: Array
    vm_z: Array

    @property
    def mean_z(self) -> Array:
        return self.truth[self.doubted]

    def error(self, loss: Array, ridge: Array, shift: Array, full: bool) -> Error:
        """Of ridge @ ML + shift @ truth, with ML the full or the restricted one."""
        mean_r = self.truth - self.lift @ self.mean_z
        offset = ridge @ mean_r + shift @ self.truth - self.truth
        return Error(loss @ offset, loss @ ridge, loss @ ridge @ self.lift * full)

    def mean(self, u: Error) -> Array:
        """The multipliers of I(0, m) and I(2, m) in E g^m u."""
        return np.array([u.offset, u.on_z @ self.mean_z])

    def product(self, u: Error, v: Error) -> Array:
        """The multipliers of I(0, m), I(2, m) and I(4, m) in E g^m u'v."""
        (u0, u1), (v0, v1) = self.mean(u), self.mean(v)
        from_r = np.sum(u.on_r @ self.vm_r * v.on_r)
        from_z = np.sum(u.on_z @ self.vm_z * v.on_z)
        return np.array([from_r + u0 @ v0, from_z + u0 @ v1 + u1 @ v0, u1 @ v1])


def risk_table(
    nested: NestedFits,
    names: Sequence[str],
    delta: Any = None,
    *,
    loss: str = "main",
    direction: Any = None,
    asymptotic: bool = False,
) -> pd.DataFrame:
    """Bias, risk and efficiency at each delta. The arguments are the user's."""
    require_flag("asymptotic", asymptotic)
    if not len(nested.options.doubted):
        raise InputError(
            "risk() follows the doubted coefficients, and this fit has none. Name "
            "some columns in nuisance."
        )
    deltas, terms = checked_deltas(nested, delta), loss_rows(nested, loss, names)
    direction = checked_direction(nested, direction)
    doubted, vm = nested.options.doubted, nested.corrected_vm
    vm_z = vm[np.ix_(doubted, doubted)]
    lift, vm_r = _split(vm, doubted)
    unit = direction / np.sqrt(direction @ cho_solve(cho_factor(vm_z), direction))
    maps, critical = (
        _maps(nested, asymptotic),
        nested.options.critical_value(nested.count),
    )
    rows = []
    for delta in deltas:
        truth = nested.parameters("ml").copy()
        truth[doubted] = np.sqrt(delta) * unit
        law = Law(truth, doubted, lift, vm_r, vm_z)
        errors = [law.error(terms, *one, i % 2 == 0) for i, one in enumerate(maps)]
        ends = [(errors[0], errors[1])] * 2 + [(errors[2], errors[3])] * 5
        moments = share_moments(len(doubted), delta, critical)
        found = [_assess(law, *e, m) for e, m in zip(ends, moments, strict=True)]
        bias, risk = np.transpose(found)
        # A coefficient that is rightly set to zero has no risk but rounding.
        risk[risk < 1e-12 * risk[0]] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            rows.append([*bias, *risk, *risk[0] / risk])
    columns = pd.MultiIndex.from_product([["bias", "risk", "efficiency"], ESTIMATORS])
    return pd.DataFrame(rows, pd.Index(deltas, name="delta"), columns)


def _assess(law: Law, u: Error, other: Error, moments: Array) -> tuple[float, float]:
    """Bias and risk of (1 - g) u + g other. A bias of several terms is a length."""
    v = other - u
    bias = law.mean(u).sum(axis=0) + moments[1, :2] @ law.mean(v)
    terms = np.array([law.product(u, u), 2 * law.product(u, v), law.product(v, v)])
    # Stein's I(0, 2) is infinite for p2 < 5, which counts only where there is a ridge.
    used = np.isfinite(moments) | np.isnan(moments) | (terms != 0)
    size = bias[0] if len(bias) == 1 else np.linalg.norm(bias)
    return float(size), float(terms[used] @ moments[used])


def _split(vm: Array, doubted: Indices) -> tuple[Array, Array]:
    """The regression of all estimates on the doubted ones, and what it leaves."""
    lift = cho_solve(cho_factor(vm[np.ix_(doubted, doubted)]), vm[doubted]).T
    lift[doubted] = np.eye(len(doubted))
    left = vm - lift @ vm[doubted]
    left[:, doubted] = 0
    return lift, left


def _maps(nested: NestedFits, asymptotic: bool) -> list[tuple[Array, Array]]:
    """(ridge, shift) of ml, ml_restricted, ridge and ridge_restricted.

    In the limit the ridge only shifts the estimate, by -k C^-1 beta1.
    """
    scales, constants = nested.options.penalty_scales, nested.estimates.constants[0]
    inverse = nested.fits.inverse_gram[0]
    inverses = np.array([inverse, _split(inverse, nested.options.doubted)[1]])
    same = np.eye(len(scales) + 1)
    if asymptotic:
        shifts = -constants[:, None, None] * inverses * scales**2
        ridges = [(same, block_diag(shift, 0.0)) for shift in shifts]
    else:
        smoothers = smoother(inverses, scales, constants)
        ridges = [(block_diag(h, 1.0), 0 * same) for h in smoothers]
    return [(same, 0 * same)] * 2 + ridges


def estimated_delta(nested: NestedFits) -> float:
    """The statistic less its mean under the null, which is p2."""
    return max(nested.statistic - len(nested.options.doubted), 0.0)


def loss_rows(nested: NestedFits, loss: str, names: Sequence[str] = ()) -> Array:
    """L, for the loss |L (estimate - truth)|^2."""
    scales = np.append(nested.options.penalty_scales, 0.0)
    if loss == "main" and scales.any():
        return np.diag(scales)[scales > 0]
    if loss in ("main", "prediction"):
        return nested.slopes / np.sqrt(nested.count)
    if loss not in names:
        hint = suggestion(loss, ["main", "prediction", *names])
        raise InputError(
            "loss must be 'main', 'prediction' or the name of a coefficient; got "
            f"{loss!r}. {hint}"
        )
    return np.eye(len(scales))[[names.index(loss)]]


def checked_deltas(nested: NestedFits, delta: Any) -> Array:
    """The user's non-centralities, or a grid that is finest near zero."""
    if delta is None:
        last = max(
            5.0 * len(nested.options.doubted), 20.0, 1.25 * estimated_delta(nested)
        )
        return last * np.linspace(0, 1, 41) ** 2
    values = _numbers(delta)
    if values is None or (values < 0).any():
        raise InputError(
            "delta must be a non-centrality, 0 or more, or a list of them; got "
            f"{delta!r}."
        )
    return values


def checked_direction(nested: NestedFits, direction: Any) -> Array:
    """The user's direction for the doubted coefficients, or the estimated one."""
    doubted = nested.options.doubted
    if direction is None:
        estimate = nested.full.beta[doubted]
        return estimate if estimate.any() else np.sqrt(nested.vm.diagonal()[doubted])
    values = _numbers(direction)
    if values is None or len(values) != len(doubted) or not values.any():
        raise InputError(
            f"direction needs a number for each of the {len(doubted)} doubted columns, "
            f"not all zero; got {direction!r}."
        )
    return values


def _numbers(given: Any) -> Array | None:
    """One or more finite numbers as a vector, or else None."""
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        return None
    usable = values.ndim == 1 and values.size and np.isfinite(values).all()
    return values if usable else None


def share_moments(p2: int, delta: float, critical: float) -> Array:
    """I[estimator, m, j] = E g^m, with p2 + 2j degrees of freedom; m, j in 0, 1, 2.

    A non-central chi-square is a Poisson mixture of central ones.
    """
    counts, weights = _poisson(delta / 2)
    half = p2 / 2 + np.arange(3)[:, None] + counts  # half the degrees of freedom
    moments = np.ones((len(ESTIMATORS), 3, 3))
    for m in (1, 2):
        none, whole = np.zeros_like(half), np.ones_like(half)
        stein = positive = np.full_like(half, np.nan)
        if p2 >= STEIN_LEAST:
            cut = (p2 - 2) / 2
            stein = cut**m * _inverse_moment(half, m, 0.0)
            positive = gammainc(half, cut) + cut**m * _inverse_moment(half, m, cut)
        pretest = gammainc(half, critical / 2)
        central = np.array([none, whole, none, whole, pretest, stein, positive])
        moments[:, m] = central @ weights
    if STEIN_LEAST <= p2 < 5:
        # 1 / T^2 has no mean, however little weight the mixture leaves near zero.
        moments[ESTIMATORS.index("stein"), 2, 0] = np.inf
    return moments


def _poisson(mean: float) -> tuple[Array, Array]:
    """The likely counts and their weights. A wide law is thinned evenly."""
    reach = REACH * np.sqrt(mean) + 30
    low = np.floor(max(mean - reach, 0))
    counts = np.arange(low, mean + reach, np.ceil(2 * reach / MOST_TERMS))
    logs = xlogy(counts, mean) - gammaln(counts + 1)
    weights = np.exp(logs - logs.max())
    return counts[weights > 0], weights[weights > 0] / weights.sum()


def _inverse_moment(shape: Array, m: int, cut: float) -> Array:
    """E[X^-m; X > cut] for a gamma variable X of this shape, which is 1.5 or more."""
    rest = shape - m
    falling = np.prod([shape - i for i in range(1, m + 1)], axis=0)
    usual = gammaincc(np.maximum(rest, 0.5), cut) / np.where(rest > 0, falling, 1)
    if cut == 0:
        return np.where(rest > 0, usual, np.inf)
    # SciPy's incomplete gamma function needs a positive shape. The rest is 0 or -1/2.
    at_half = 4 * (np.exp(-cut) / np.sqrt(np.pi * cut) - gammaincc(0.5, cut))
    return np.select([rest > 0, rest == 0], [usual, exp1(cut)], at_half)
