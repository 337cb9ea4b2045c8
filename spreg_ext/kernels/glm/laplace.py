"""The likelihood of link = X beta + u, with u = lam M u + e, and its maximum.

With Q = R'R / sig2, the mode u of the field, and the curvature h of each row there,

    l = sum log p(y | link) - u'Qu / 2 + log|Q| / 2 - log|Q + diag(h)| / 2.

The gradient is exact (Kristensen et al. 2016). The search starts each step from the
average information (Gilmour, Thompson and Cullis 1995), which needs only solves.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from ..arrays import Array, Mask
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from ..matrices.spectrum import EDGE
from .families import Family, Name
from .precision import Precision

NO_VARIANCE = 1e-14  # stands for sig2 = 0, so that one formula serves the plain model
NO_GAIN = 1e-3  # of the log-likelihood; a variance that adds less is taken as zero
# Up to this size the search has several starts, and the Hessian is exact in beta too.
SMALL_MAP = 5000
STARTS = 0.7, 0.95, -0.5  # of lam, as shares of its upper limit
# A peak within 0.5% of lam's lower limit is one chequered eigenvector, and no field.
LEAST_POSITION = -2.65
LEAST_ODDS = 1e-4  # of 1 / theta to sig2; at this bound the counts are taken as Poisson
# On single yes-or-no outcomes the approximation has false peaks at a large sigma.
# Where the search runs to one, sigma is held at a value at which it is still accurate.
LARGEST_SIGMA, LARGEST_BINARY_SIGMA, HELD_SIGMA = 100.0, 3.0, 0.7


@dataclass(frozen=True)
class Estimate:
    """The parameters. lam and sig2 are 0 in a model that lacks them."""

    family: Family
    beta: Array
    lam: float = 0.0
    sig2: float = 0.0
    logll: float = np.nan
    converged: bool = True
    is_held: bool = False  # whether sigma was held at HELD_SIGMA


@dataclass(frozen=True)
class Posterior:
    """The link of each row given the data, at fixed parameters.

    `mean` corrects the mode for skewness. `slopes` is the mode's derivative in beta,
    and `residuals` the log-density's in the link: y less its mean, for a Poisson.
    `scores` is that slope for the whole likelihood.
    """

    logll: float
    field: Array
    mean: Array
    variance: Array
    slopes: Array
    h: Array
    residuals: Array
    scores: Array
    gradient: Array
    information: Array

    @property
    def standardised(self) -> Array:
        """The residuals over their standard deviations; 0 in a row without data."""
        variance = self.h * np.maximum(1 - self.h * self.variance, 1e-12)
        return self.residuals / np.sqrt(np.where(self.h > 0, variance, 1))


class Laplace:
    """One outcome, design and matrix. Without a matrix, the effects are independent.

    A point of the search holds beta, lam's position, and half the logs of the total
    variance v = sig2 + 1 / theta and of v / sig2, in which the ridges are straight.
    `prior` is the precision of a normal prior on beta, centred on zero.
    """

    def __init__(
        self,
        y: Array,
        size: Array,
        x: Array,
        matrix: SpatialMatrix | None,
        prior: Array | None = None,
    ) -> None:
        n, k = x.shape
        self.y, self.size, self.x, self.matrix = y, size, x, matrix
        self._prior = np.zeros((k, k)) if prior is None else prior
        self._m = sparse.csr_array((n, n)) if matrix is None else matrix.csr
        self._mirror = self._m.T.tocsr()
        self._precision, self._field = Precision(self._m), np.zeros(n)
        self._is_small = n <= SMALL_MAP
        self.largest_sigma = LARGEST_SIGMA
        if np.isin(size, (0, 1)).all() and y.max() <= 1:
            self.largest_sigma = LARGEST_BINARY_SIGMA

    def _mode(self, at: Estimate, fixed: Array) -> tuple[Array, float]:
        """Newton's method from the latest mode. The problem is concave."""
        y, size, family, sig2 = self.y, self.size, at.family, at.sig2 or NO_VARIANCE

        def height(u: Array) -> float:
            e = u - at.lam * (self._m @ u)
            return family.log_density(y, size, fixed + u).sum() - e @ e / (2 * sig2)

        u = self._field if at.sig2 else np.zeros(len(y))
        level = height(u)
        for _ in range(100):
            slope, h, _ = family.derivatives(y, size, fixed + u)
            e = u - at.lam * (self._m @ u)
            slope -= (e - at.lam * (self._mirror @ e)) / sig2
            step = self._precision.newton_step(at.lam, sig2, h, slope)
            if np.abs(step).max() < 1e-6:
                return u + step, level + float(slope @ step) / 2
            # A short step is safe, and its gain may be lost in rounding.
            while (new := height(u + step)) < level and np.abs(step).max() > 0.1:
                step /= 2
            u, level = u + step, new
        raise np.linalg.LinAlgError("The mode of the field was not found.")

    def posterior(self, at: Estimate, with_likelihood: bool = True) -> Posterior:
        """A prediction can do without the likelihood, and so without log|R|."""
        y, size, x, precision = self.y, self.size, self.x, self._precision
        n, lam, sig2, fixed = len(y), at.lam, at.sig2 or NO_VARIANCE, x @ at.beta
        u, level = self._mode(at, fixed)
        slope, h, third = at.family.derivatives(y, size, fixed + u)
        precision.factorise(lam, sig2, h)
        logdet, variance, trace = precision.inverse(lam)
        self._field = u

        # log|Q + diag(h)| also moves with the mode. `shift` carries that to each slope.
        pull = -variance * third / 2
        shift = precision.solve(pull)
        lagged = self._m @ u
        e, moved = u - lam * lagged, shift - lam * (self._m @ shift)
        # Slopes in lam, log(sigma) and -log(theta) / 2; and what each adds to the link.
        spreads, changes, jacobian = np.zeros(3), np.zeros((n, 3)), 0.0
        spreads[1], changes[:, 1] = (e + 2 * moved) @ e / sig2 - variance @ h, 2 * u
        if self.matrix is not None and with_likelihood:
            jacobian, spreads[0], _ = self.matrix.logdet.expansion(lam)
            back, spread = self._mirror @ e, Filter.of(self.matrix, lam)
            spreads[0] += (lagged @ (e + moved) + shift @ back - trace / 2) / sig2
            changes[:, 0] = spread.solve(lagged + spread.solve(back, transpose=True))
        if np.isfinite(at.family.theta):
            own, of_slope, of_h = at.family.theta_slopes(y, size, fixed + u)
            spreads[2] = variance @ of_h - 2 * own.sum() - 2 * shift @ of_slope
            changes[:, 2] = 2 * slope / at.family.theta

        chain = self._chain(at) if with_likelihood else np.eye(3)
        k, penalty = x.shape[1], self._prior @ at.beta
        columns = np.hstack([x, changes @ chain])
        left = columns - precision.solve(h[:, None] * columns)
        both, slopes = columns.T @ (h[:, None] * left), left[:, :k]
        return Posterior(
            level + jacobian - (n * np.log(sig2) + logdet + at.beta @ penalty) / 2,
            field=u,
            mean=fixed + u + shift,
            variance=variance,
            slopes=slopes,
            h=h,
            residuals=slope,
            scores=slope + pull,
            gradient=np.append(
                x.T @ slope + slopes.T @ pull - penalty, spreads @ chain
            ),
            information=linalg.block_diag(both[:k, :k] + self._prior, both[k:, k:] / 2),
        )

    def _point(self, at: Estimate) -> tuple[Array, Mask]:
        """The estimate as a point, and which of its coordinates are free."""
        position = self.matrix.interval.position(at.lam) if self.matrix else 0.0
        total = at.sig2 + 1 / at.family.theta
        spreads = np.log([total or 1, total / at.sig2 if at.sig2 else 1]) / 2
        free = [self.matrix is not None, total > 0, total > at.sig2 > 0]
        free[1] &= not at.is_held
        point = np.array([*at.beta, position, *spreads])
        return point, np.array([True] * len(at.beta) + free)

    def _moved(self, at: Estimate, point: Array) -> Estimate:
        total, ratio = np.exp(2 * point[-2:]).tolist()
        sig2, family = total / ratio if at.sig2 else 0.0, at.family
        if np.isfinite(family.theta):
            family = Family(theta=1 / (total - sig2))
        lam = float(self.matrix.interval.value(point[-3])) if self.matrix else 0.0
        return Estimate(family, point[:-3], lam, sig2, is_held=at.is_held)

    def _chain(self, at: Estimate) -> Array:
        """The Jacobian of lam, log(sigma) and -log(theta) / 2 in a point."""
        speed, odds = 0.0, at.sig2 * at.family.theta
        if self.matrix is not None:
            interval = self.matrix.interval
            ends = interval.value(interval.position(at.lam) + np.array([-1e-4, 1e-4]))
            speed = np.ptp(ends) / 2e-4
        return np.array(
            [[speed, 0, 0], [0, 1, -1], [0, 1, odds if odds < np.inf else 0]]
        )

    def climb(self, start: Estimate, plain_logll: float = np.nan) -> "Peak":
        """The nearest peak within bounds. It gives up if sigma vanishes or explodes."""
        point, free = self._point(start)
        at, here, k = start, self.posterior(start), len(start.beta)
        lower, upper = np.full((2, len(point)), [[-np.inf], [np.inf]])
        # A smaller variance changes the log-likelihood by far less than NO_GAIN.
        least = np.log(1e-5 / np.linalg.norm(here.h)) / 2
        lower[k:] = -EDGE, least, np.log1p(LEAST_ODDS) / 2
        upper[k:] = EDGE, np.log(self.largest_sigma), EDGE
        radius, tolerance = 1.0, 1e-8 if self._is_small else 1e-4
        hessian, is_exact = here.information, False
        for _ in range(100):
            g, edges = here.gradient, (point >= upper) * 1.0 - (point <= lower)
            moving = free & ~(edges * g > 0)
            step = _step(hessian, g, moving, radius)
            if (edges * step > 0).any():
                step = _step(hessian, g, moving & ~(edges * step > 0), radius)
            gain = g @ step / 2
            is_lost = abs(here.logll - plain_logll) + gain < NO_GAIN or edges[-2] > 0
            if gain < tolerance or is_lost:
                break
            room = np.where(step > 0, upper, lower) - point
            step /= max(1, np.max(step[room != 0] / room[room != 0]) / (1 + 1e-9))
            for tries in range(8):
                new = np.where(
                    free, (point + step / 3**tries).clip(lower, upper), point
                )
                with suppress(np.linalg.LinAlgError):
                    there = self.posterior(self._moved(start, new))
                    if there.logll > here.logll:
                        break
                self._field = here.field
            else:
                break
            rise = there.logll - here.logll
            point, at, here = new, self._moved(start, new), there
            radius = max(radius / 3**tries, 0.03) if tries else min(2 * radius, 1)
            # Near a peak, a step that missed its forecast calls for the true Hessian.
            if tolerance < rise < 1 and (tries or abs(rise - gain) > gain / 3):
                hessian, is_exact = self._hessian(at, here, 0.2), True
            elif not is_exact:
                hessian = here.information
        return replace(at, logll=here.logll, converged=bool(gain < 10 * NO_GAIN)), here

    def is_runaway(self, at: Estimate, here: Posterior) -> bool:
        return max(at.sig2, here.variance.mean()) > 0.99 * self.largest_sigma**2

    def _hessian(self, at: Estimate, here: Posterior, slack: float) -> Array:
        """From differences of the gradient.

        The information serves for beta, if it is within `slack` for the first column.
        """
        (point, free), hessian = self._point(at), here.information.copy()
        for j in np.flatnonzero(free):
            if (
                0 < j < len(at.beta)
                and abs(hessian[0, 0] / here.information[0, 0] - 1) < slack
            ):
                continue
            nudge = 1e-4 / np.sqrt(max(here.information[j, j], 1e-2))
            nudged = point + nudge * (np.arange(len(point)) == j)
            there = self.posterior(self._moved(at, nudged))
            hessian[j] = hessian[:, j] = (here.gradient - there.gradient) / nudge
        return hessian

    def covariance(self, at: Estimate, here: Posterior) -> Array:
        """Of beta and lam."""
        free, k = self._point(at)[1], len(at.beta)
        hessian = self._hessian(at, here, 0 if self._is_small else 0.02)
        vm = np.full(hessian.shape, np.nan)
        try:
            root = linalg.cho_factor(hessian[np.ix_(free, free)])
            vm[np.ix_(free, free)] = linalg.cho_solve(root, np.eye(free.sum()))
        except np.linalg.LinAlgError:  # at the end of a range, which is no true peak
            vm[:k, :k] = np.linalg.inv(here.information[:k, :k])
        scale = np.append(np.ones(k), self._chain(at)[0, 0])
        return vm[: k + 1, : k + 1] * np.outer(scale, scale)


Peak = tuple[Estimate, Posterior]


def plain_peak(model: Laplace, name: Name) -> Peak:
    """Without a field. A negative binomial that gains nothing is left a Poisson."""
    family = Family(name == "binomial")
    level = family.link(model.y.sum() / model.size.sum())
    beta = np.linalg.lstsq(model.x, np.full(len(model.y), level))[0]
    found, here = model.climb(Estimate(family, beta))
    if name == "negbin":
        wider, there = model.climb(
            replace(found, family=Family(theta=5.0)), found.logll
        )
        if wider.logll > found.logll + NO_GAIN:
            found, here = wider, there
    return found, here


def field_peak(model: Laplace, without: Peak) -> Peak | None:
    """The best of a few peaks, or None if a field adds nothing to the plain model."""
    plain, slope, h = without[0], without[1].residuals, without[1].h
    # The variance that would explain the residuals' excess, as a place to start.
    excess = float(np.clip((slope @ slope - h.sum()) / (h @ h), 0.1, 1))
    total = excess if np.isinf(plain.family.theta) else 1 / plain.family.theta
    family = plain.family if np.isinf(plain.family.theta) else Family(theta=2 / total)
    starts = [0.0]
    if model.matrix is not None:
        count = sum(len(h) <= size for size in (np.inf, SMALL_MAP, SMALL_MAP / 5))
        starts = [share * model.matrix.interval.upper for share in STARTS[:count]]
        starts = np.clip(starts, *model.matrix.interval.limits).tolist()
    peaks = []
    for lam, share in zip(starts, STARTS, strict=False):
        start = Estimate(family, plain.beta, lam, min(total, 1) * (1 - abs(share)))
        found, here = model.climb(start, plain.logll)
        if 0 < 1 / found.family.theta < 2 * LEAST_ODDS * found.sig2:
            found, here = model.climb(replace(found, family=Family()))
        if model.is_runaway(found, here):
            found, here = model.climb(replace(start, sig2=HELD_SIGMA**2, is_held=True))
        is_false = model.is_runaway(found, here)
        if model.matrix is not None:
            is_false |= bool(model.matrix.interval.position(found.lam) < LEAST_POSITION)
        if not is_false and found.logll > plain.logll + NO_GAIN:
            peaks.append((found, here))
    return max(peaks, key=lambda peak: peak[0].logll, default=None)


def _step(hessian: Array, gradient: Array, free: Mask, radius: float) -> Array:
    """Newton's step, damped until it rises and keeps the last three within `radius`."""
    step, is_spread = np.zeros(len(free)), np.arange(len(free)) >= len(free) - 3
    damping = 1e-2 * np.abs(gradient[free & is_spread]).sum() + 1e-12
    for power in range(100):
        # Far from a peak, the Hessian may be indefinite in beta too.
        damped = hessian + np.diag(2.0**power * damping * np.maximum(is_spread, 0.01))
        root, failed = linalg.lapack.dpotrf(damped[np.ix_(free, free)])
        if not failed:
            step[free] = linalg.lapack.dpotrs(root, gradient[free])[0]
            if np.abs(step[is_spread]).max() <= radius:
                break
    return step
