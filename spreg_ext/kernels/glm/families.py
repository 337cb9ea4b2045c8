"""The Poisson, negative binomial and binomial distributions, on the link's scale.

`size` is a row's exposure, or its trials. A row of size zero says nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import special

from ..arrays import Array

Name = Literal["poisson", "negbin", "binomial"]

LARGEST_LINK = 150.0  # a trial step may go anywhere, and exp must not overflow
LARGEST_COUNT = 2.0**52  # beyond this, floats skip whole numbers
# Standard normal points and their weights, to integrate over a link's uncertainty.
NODES = np.linspace(-5, 5, 51)
MASSES = special.softmax(-(NODES**2) / 2)


@dataclass(frozen=True)
class Family:
    """A count has the variance mu + mu^2 / theta, so Poisson's theta is infinite."""

    is_binomial: bool = False
    theta: float = np.inf

    def rate(self, link: Array) -> Array:
        """The mean for one unit of exposure, or one trial."""
        if self.is_binomial:
            return special.expit(link)
        return np.exp(np.minimum(link, LARGEST_LINK))

    def link(self, rate: Any) -> Array:
        return special.logit(rate) if self.is_binomial else np.log(rate)

    def log_density(self, y: Array, size: Array, link: Array) -> Array:
        if self.is_binomial:
            ways = -np.log1p(size) - special.betaln(y + 1, size - y + 1)
            return ways + y * link - size * np.logaddexp(0, link)
        mu, theta = size * self.rate(link), self.theta
        if np.isinf(theta):
            return special.xlogy(y, mu) - mu - special.gammaln(y + 1)
        ways = -np.log(y + theta) - special.betaln(y + 1, theta)
        return ways + special.xlogy(y, mu / theta) - (y + theta) * np.log1p(mu / theta)

    def derivatives(self, y: Array, size: Array, link: Array) -> tuple[Array, ...]:
        """The log-density's slope in the link, its curvature h > 0, and h's slope."""
        mu = size * (rate := self.rate(link))
        if self.is_binomial:
            h = mu * special.expit(-link)
            return y - mu, h, h * (1 - 2 * rate)
        q = 1 / (1 + mu / self.theta)
        h = (1 + y / self.theta) * mu * q**2
        return (y - mu) * q, h, h * (2 * q - 1)

    def theta_slopes(self, y: Array, size: Array, link: Array) -> tuple[Array, ...]:
        """The slopes in log(theta) of the log-density, of its slope, and of h."""
        mu, theta = size * self.rate(link), self.theta
        slope, h, third = self.derivatives(y, size, link)
        q = 1 / (1 + mu / theta)
        gamma = special.digamma(y + theta) - special.digamma(theta)
        own = theta * (gamma - np.log1p(mu / theta)) - slope
        return own, h - mu * q, mu * q**2 - third

    def expected(self, mean: Array, variance: Array) -> Array:
        """The mean rate, where the link is normal."""
        if not self.is_binomial:
            return self.rate(mean + variance / 2)
        return self.rate(mean[:, None] + np.sqrt(variance)[:, None] * NODES) @ MASSES

    def log_predictive(
        self, y: Array, size: Array, mean: Array, variance: Array
    ) -> Array:
        """log p(y) where the link is normal, by quadrature about the peak."""
        peak, variance = mean, np.maximum(variance, 1e-12)
        for _ in range(50):
            slope, h, _ = self.derivatives(y, size, peak)
            step = (slope - (peak - mean) / variance) / (h + 1 / variance)
            peak = peak + step.clip(-1, 1)
            if not (np.abs(step) > 1e-6).any():
                break
        width = 1.5 / np.sqrt(h + 1 / variance)  # wider than the peak, for its tails
        links = peak[:, None] + width[:, None] * NODES
        terms = self.log_density(y[:, None], size[:, None], links)
        terms -= (links - mean[:, None]) ** 2 / (2 * variance[:, None])
        cell = width * (NODES[1] - NODES[0]) / np.sqrt(2 * np.pi * variance)
        return special.logsumexp(terms, axis=1) + np.log(cell)

    def cdf(self, link: Array, count: Array, size: Array) -> Array:
        """P(y <= count), for counts from zero."""
        rate = self.rate(link)
        if self.is_binomial:
            below = special.betaincc(count + 1, np.maximum(size - count, 1), rate)
            return np.where(count < size, below, 1.0)
        if np.isinf(self.theta):
            return special.pdtr(count, size * rate)
        return special.betainc(
            self.theta, count + 1, 1 / (1 + size * rate / self.theta)
        )


@dataclass(frozen=True)
class Mixture:
    """Rows whose link is normal in each model: (weight, family, mean, variance)."""

    parts: tuple[tuple[float, Family, Array, Array], ...]

    def take(self, rows: Any) -> "Mixture":
        return Mixture(tuple((w, f, m[rows], v[rows]) for w, f, m, v in self.parts))

    def rate(self) -> Array:
        return np.sum([w * f.expected(m, v) for w, f, m, v in self.parts], axis=0)

    def link(self) -> tuple[Array, Array]:
        """The link's mean and standard deviation."""
        mean = np.sum([w * m for w, _, m, _ in self.parts], axis=0)
        squares = [w * (v + (m - mean) ** 2) for w, _, m, v in self.parts]
        return mean, np.sqrt(np.sum(squares, axis=0))

    def rate_quantile(self, share: float) -> Array:
        mean, spread = self.link()
        return self.parts[0][1].rate(mean + special.ndtri(share) * spread)

    def log_density(self, y: Array, size: Array) -> Array:
        each = [
            np.log(w) + f.log_predictive(y, size, m, v) for w, f, m, v in self.parts
        ]
        return special.logsumexp(each, axis=0)

    def _integral(self, function: Callable[[Family, Array], Array]) -> Array:
        each = [
            w * function(f, m[:, None] + np.sqrt(v)[:, None] * NODES) @ MASSES
            for w, f, m, v in self.parts
        ]
        return np.sum(each, axis=0)

    def std(self, size: Array) -> Array:
        """The count's standard deviation."""
        sizes, mean = size[:, None], (size * self.rate())[:, None]

        def squares(family: Family, links: Array) -> Array:
            rate = family.rate(links)
            excess = -rate if family.is_binomial else sizes * rate / family.theta
            return sizes * rate * (1 + excess) + (sizes * rate - mean) ** 2

        return np.sqrt(self._integral(squares))

    def quantile(self, share: float, size: Array) -> Array:
        """The least count that has this share at or below it, by bisection."""
        mean, spread = size * self.rate(), self.std(size)
        # Cantelli's inequality brackets it.
        low = np.floor(mean - spread * np.sqrt(1 / share - 1)).clip(0, LARGEST_COUNT)
        high = np.ceil(mean + spread / np.sqrt(1 / share - 1)).clip(0, LARGEST_COUNT)
        while len(at := np.flatnonzero(low < high)):
            middle = (low[at] + high[at]) // 2
            cdf = partial(Family.cdf, count=middle[:, None], size=size[at, None])
            is_above = self.take(at)._integral(cdf) >= share
            high[at[is_above]], low[at[~is_above]] = (
                middle[is_above],
                middle[~is_above] + 1,
            )
        return low
