"""One spatial regression as arrays, and its estimation by the chosen method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from ...exceptions import InputError, TooLargeError, option
from ..arrays import Array
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from ..solvers.spreg_seam import spatial_parameter
from .concentrated import Likelihood
from .information import covariance
from .search import Estimate, maximise, refine

Method = Literal["auto", "sparse", "series", "full", "LU"]
Effects = Literal["none", "unit", "both", "random"]

SPREG_QUICK_UNITS = 1000  # up to here spreg's dense search takes under a second
SPREG_MOST_UNITS = 12_000  # spreg holds about six n x n arrays: 7 GB at this size
LAST_DIGITS = 1e-5  # of the range; spreg searches to 1e-6


@dataclass(frozen=True)
class Regression:
    """y (n, T) and x (n, T, k) without their fixed effects, and the matrices.

    Under time effects the matrices are centred. `periods` and `units` count the
    independent periods and units that remain.
    """

    y: Array
    x: Array
    lag: SpatialMatrix | None
    error: SpatialMatrix | None
    periods: int
    units: int

    @classmethod
    def of(
        cls, y: Array, x: Array, lag: SpatialMatrix | None, error: SpatialMatrix | None
    ) -> "Regression":
        """That of data without fixed effects."""
        return cls(y, x, lag, error, y.shape[1], len(y))

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(
            self.y, self.x, self.lag, self.error, periods=self.periods, units=self.units
        )

    def estimate(self, method: Method = "sparse") -> Estimate:
        """Maximise the likelihood.

        With "full" or "LU", spreg's answer is the estimate, and Newton's steps add
        the digits past its tolerance. Where it is not the maximum, a note says so.
        """
        matrix, method = self.lag or self.error, self.resolve(method)
        if not matrix or method in ("sparse", "series"):
            return self._noting_a_short_range(maximise(self.likelihood))
        term: Literal["lag", "error"] = "lag" if self.lag else "error"
        value = spatial_parameter(self.y[:, 0], self.x[:, 0], matrix, term, method)
        found = refine(self.likelihood, (value, 0.0) if self.lag else (0.0, value))
        best = found.rho + found.lam
        if abs(best - value) <= LAST_DIGITS * 2 * matrix.interval.half_width:
            return found
        note = (
            f"spreg's search ended at {'rho' if self.lag else 'lam'} = {value:.5g}, "
            f"which is not the maximum of the likelihood, so {best:.5g} overrules it."
        )
        return replace(found, notes=(note,))

    def _noting_a_short_range(self, found: Estimate) -> Estimate:
        """Without symmetry, products alone give a cautious lower bound."""
        terms = ("rho", self.lag, found.rho), ("lam", self.error, found.lam)
        notes = [
            f"The series keeps {name} above {value:.4g} with these weights. "
            f"{option('method', 'sparse')} searches further."
            for name, matrix, value in terms
            if name in found.at_bound and value < 0 and matrix and matrix.is_series
        ]
        return replace(found, notes=(*found.notes, *notes))

    def resolve(self, method: Method) -> Method:
        """The method that does the fit. One that cannot apply is refused."""
        matrices = [m for m in (self.lag, self.error) if m]
        own: Method = "series" if any(m.is_series for m in matrices) else "sparse"
        if method in ("sparse", "series") or not matrices or not self.x.size:
            return own
        applies = len(matrices) == 1 and self.y.shape[1] == 1
        if method == "auto":
            quick = applies and self.units <= SPREG_QUICK_UNITS
            quick = quick and matrices[0].scale is None
            # spreg takes the diagonal of W to be zero.
            is_right = quick and not matrices[0].csr.diagonal().any()
            return "full" if is_right and matrices[0].row_standardised else own
        if not applies:
            raise InputError(
                f"{option('method', method)} calls spreg, which fits a cross-section "
                f"with one spatial term. Use {option('method', 'auto')}."
            )
        if matrices[0].scale is not None:
            raise InputError(
                f"{option('method', method)} calls spreg, which has no observation "
                f"weights. Use {option('method', 'auto')}."
            )
        if self.units > SPREG_MOST_UNITS:
            raise TooLargeError(
                f"{option('method', method)} builds dense n x n arrays, so its limit "
                f"is {SPREG_MOST_UNITS:,} units; got {self.units:,}. Use "
                f"{option('method', 'auto')}."
            )
        return method

    def filters(self, estimate: Estimate) -> tuple[Filter, Filter]:
        """S and R at the estimate."""
        return Filter.of(self.lag, estimate.rho), Filter.of(self.error, estimate.lam)

    def covariance(self, estimate: Estimate) -> Array:
        """Covariance of beta and of the spatial parameters that the model has."""
        filters = self.filters(estimate)
        return covariance(self.x, estimate.beta, estimate.sig2, *filters, self.periods)
