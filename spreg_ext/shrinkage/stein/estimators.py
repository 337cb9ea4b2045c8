"""The seven estimates, for any number of outcomes at once."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from ...kernels.arrays import Array, Indices, Mask
from ...kernels.likelihood.batch import Fits, times

Test = Literal["F", "chi2"]
Ridge = float | Literal["auto"]

STEIN_LEAST = 3  # doubted columns; with fewer, shrinking gains nothing (Stein 1956)
Estimator = Literal[
    "ml",
    "ml_restricted",
    "ridge",
    "ridge_restricted",
    "pretest",
    "stein",
    "positive_stein",
]
ESTIMATORS: tuple[Estimator, ...] = get_args(Estimator)
STEIN: tuple[Estimator, ...] = ("stein", "positive_stein")
TESTED: tuple[Estimator, ...] = ("pretest", *STEIN)


@dataclass(frozen=True)
class ShrinkageOptions:
    """Which columns of x are doubted, and how to test and penalise the others.

    The ridge penalises `scales * beta` on the main columns; a scale of zero leaves
    a column free. `selects` says that the data chooses the doubted columns.
    """

    doubted: Indices
    selects: bool
    scales: Array
    constant: bool
    ridge: Ridge
    test: Test
    alpha: float
    limits: tuple[float, float]

    @property
    def is_doubted(self) -> Mask:
        return np.isin(np.arange(len(self.scales)), self.doubted)

    @property
    def main(self) -> Indices:
        return np.delete(np.arange(len(self.scales)), self.doubted)

    @property
    def penalty_scales(self) -> Array:
        """`scales`, with the doubted columns left free."""
        scales = self.scales.copy()
        scales[self.doubted] = 0
        return scales

    def p_value(self, statistic: float, count: int) -> float:
        """Of a statistic on the chi-square scale, from `count` rows."""
        p2 = len(self.doubted)
        if self.test == "chi2":
            return float(chdtrc(p2, statistic))
        return float(fdtrc(p2, count - len(self.scales), statistic / max(p2, 1)))

    def critical_value(self, count: int) -> float:
        """The statistic above which the test rejects."""
        p2 = len(self.doubted)
        if self.test == "chi2":
            return float(chdtri(p2, self.alpha))
        return float(p2 * fdtri(p2, count - len(self.scales), 1 - self.alpha))


@dataclass(frozen=True)
class Estimates:
    """The estimates for each outcome, which is the first axis of every array.

    `values` is (outcomes, 7, k + 1): beta and the spatial parameter by estimator.
    `shares` is (outcomes, 7): the weight on the restricted model.
    `constants` is (outcomes, 2) and `smoothers` (outcomes, 2, k, k): the ridge
    constant, and the map from ML to ridge, of the full and the restricted model.
    """

    values: Array
    shares: Array
    statistic: Array
    constants: Array
    smoothers: Array


def estimate_all(
    full: Fits, restricted: Fits, options: ShrinkageOptions, count: int
) -> Estimates:
    """Test the doubted columns, and mix the ridge estimates of the two models."""
    models = full, widened(restricted, options.main, len(options.scales))
    scales = options.penalty_scales
    constants = [ridge_constant(model, scales, options.ridge) for model in models]
    smoothers = [
        smoother(model.inverse_gram, scales, k)
        for model, k in zip(models, constants, strict=True)
    ]
    ml = [np.column_stack([model.beta, model.spatial]) for model in models]
    ridge = [
        np.column_stack([times(h, model.beta), model.spatial])
        for h, model in zip(smoothers, models, strict=True)
    ]
    statistic = wald_statistic(full, options.doubted, count)
    shares = restricted_shares(statistic, options, count)
    mixed = [(1 - g[:, None]) * ridge[0] + g[:, None] * ridge[1] for g in shares.T[4:]]
    values = np.stack([*ml, *ridge, *mixed], axis=1)
    # Stein's share can exceed 1, and carry the spatial parameter out of its range.
    values[..., -1] = np.clip(values[..., -1], *options.limits)
    return Estimates(
        values, shares, statistic, np.stack(constants, 1), np.stack(smoothers, 1)
    )


def widened(fits: Fits, columns: Indices, k: int) -> Fits:
    """Fits on some of k columns, with zeros for the others."""
    place = np.eye(k)[columns]
    inverse_gram = place.T @ fits.inverse_gram @ place
    return Fits(
        fits.beta @ place, fits.spatial, fits.sig2, inverse_gram, fits.drift @ place
    )


def ridge_constant(fits: Fits, scales: Array, ridge: Ridge) -> Array:
    """k = sigma^2 tr(G^-1) / b'G^-1 b, on the scaled columns that are penalised."""
    if ridge != "auto":
        return np.full(len(fits.beta), ridge)
    inverse = fits.inverse_gram * np.outer(scales, scales)
    b = fits.beta * scales
    size = np.vecdot(b, times(inverse, b))
    return fits.sig2 * np.linalg.trace(inverse) / np.where(size > 0, size, np.inf)


def smoother(inverse_gram: Array, scales: Array, constant: Array) -> Array:
    """(C + k diag(scales^2))^-1 C, for the filtered Gram matrix C.

    On the penalised columns this is (G + kI)^-1 G. The free columns take the least
    squares fit to what those leave.
    """
    identity = np.eye(len(scales))
    pull = constant[:, None, None] * inverse_gram * scales
    damping = np.linalg.inv(identity + scales[:, None] * pull)
    return identity - pull @ damping * scales


def wald_statistic(full: Fits, doubted: Indices, count: int) -> Array:
    """The Wald form for beta2 = 0, with s^2 = e'e / (n - p) from filtered residuals."""
    if not len(doubted):
        return np.full(len(full.beta), np.nan)
    drift = full.drift[:, doubted]
    vm = full.sig2[:, None, None] * full.inverse_gram[:, doubted[:, None], doubted]
    vm = vm + drift[:, :, None] * drift[:, None, :]
    errors = np.sqrt(np.linalg.diagonal(vm))
    z = full.beta[:, doubted] / errors
    correlation = vm / errors[:, :, None] / errors[:, None, :]
    wald = np.vecdot(z, np.linalg.solve(correlation, z[..., None])[..., 0])
    return wald * (count - full.beta.shape[1]) / count


def restricted_shares(statistic: Array, options: ShrinkageOptions, count: int) -> Array:
    """The weight g that each estimator gives to the restricted model."""
    p2 = len(options.doubted)
    none, whole = np.zeros_like(statistic), np.ones_like(statistic)
    pretest = statistic <= options.critical_value(count)
    stein = np.full_like(statistic, np.nan)
    if p2 >= STEIN_LEAST:
        stein = (p2 - 2) / np.maximum(statistic, np.finfo(float).eps)
    return np.column_stack(
        [none, whole, none, whole, pretest, stein, np.minimum(stein, 1)]
    )
