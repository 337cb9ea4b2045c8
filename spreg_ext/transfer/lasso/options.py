"""The user's choices of loss and penalty, and the fits that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from ...exceptions import InputError, advice, option
from ...inputs.messages import require_choice
from ...inputs.options import require_count, require_flag
from ...kernels.arrays import Array, Indices
from ...kernels.solvers.projection import lengths, project
from ..regions.region import Region, spreads
from .losses import LikelihoodLoss, Loss, TwoStage, Working
from .selection import NONE, Lasso, PenalisedFit, Penalty, penalised_fit

LossName = Literal["auto", "ml", "2sls"]
Method = Literal["auto", "sparse", "series"]
FirstStage = Literal["auto", "selected", "all", "lasso"]


@dataclass(frozen=True)
class LassoOptions:
    """What `Lasso_Lag` and `TranSAR` share.

    `errors` asks for an error process, and `slx_lags` for lags of x. Observation
    weights are divided by `weight_unit`, so that a penalty does not depend on theirs.
    """

    loss: LossName
    first_stage: FirstStage
    penalty: Penalty
    refit: bool
    standardize: bool
    errors: bool = False
    slx_lags: int = 0
    method: Method = "auto"
    weight_unit: float | None = None

    def checked(self, lags: int, m: Any) -> "LassoOptions":
        """The user's choices for so many lag matrices, with each "auto" settled."""
        loss, first_stage = self.loss, self.first_stage
        require_choice("loss", loss, get_args(LossName))
        require_choice("first_stage", first_stage, get_args(FirstStage))
        require_penalty("penalty", self.penalty)
        require_flag("refit", self.refit)
        require_flag("standardize", self.standardize)
        if loss == "auto":
            loss = "ml" if lags == 1 and first_stage == "auto" else "2sls"
        if loss == "ml" and first_stage != "auto":
            raise InputError(
                f"first_stage={first_stage!r} belongs to loss='2sls'; the likelihood "
                "has no first stage. Leave one of the two out."
            )
        require_choice("method", self.method, get_args(Method))
        require_count("slx_lags", self.slx_lags)
        if m is not None:
            _require_error_process(m, lags, loss)
        if first_stage == "auto":
            first_stage = "selected" if self.penalty == "ebic" else "all"
        return replace(self, loss=loss, first_stage=first_stage)

    @property
    def powers(self) -> int:
        """The highest order of the lags of x that a region must hold."""
        if self.loss == "2sls":
            return max(2, self.slx_lags + 1)
        return self.slx_lags + self.errors

    def arranged(
        self, region: Region, regressors: Sequence[tuple[int, int]], lags: Sequence[int]
    ) -> Region:
        """The region with these regressors, and only what the loss needs besides."""
        powers = 2 if self.loss == "2sls" else int(self.errors)
        return region.arranged(regressors, lags, powers, self.errors)

    def loss_on(
        self, regions: Sequence[Region], target: Region, rows: Array | None = None
    ) -> Loss:
        """The loss on some regions, for estimates that the target will use.

        The likelihood can read `rows` in place of the regions' own.
        """
        if self.loss == "ml":
            return LikelihoodLoss(regions, target, rows)
        if self.first_stage == "selected":
            return TwoStage(regions)
        own = projected_lags if self.first_stage == "all" else lasso_lags
        return TwoStage(regions, np.vstack([own(region) for region in regions]))

    def weights(self, regions: Sequence[Region]) -> Array:
        """What the penalty on each coefficient is multiplied by."""
        return spreads(regions) if self.standardize else np.ones(regions[0].width)

    def free(self, region: Region) -> Indices:
        """The coefficients without a penalty: rho, but for the paper's estimator."""
        as_published = self.loss == "2sls" and self.penalty != "ebic"
        return NONE if as_published else np.arange(region.k, region.width)

    def fit(self, loss: Loss, near: PenalisedFit | None = None) -> PenalisedFit:
        """The lasso from zero. `near` is as in `penalised_fit`."""
        weights, free = self.weights(loss.regions), self.free(loss.regions[0])
        return penalised_fit(loss, self.penalty, weights, free, self.refit, near=near)


def _require_error_process(m: Any, lags: int, loss: LossName) -> None:
    if not (isinstance(m, str) and m == "same"):
        given = repr(m) if isinstance(m, str) else f"a {type(m).__name__}"
        raise InputError(
            f"m must be None, or 'same' for an error process on each region's own w; "
            f"got {given}."
        )
    if lags > 1:
        python = "m='same' needs one matrix in w; got {}. Keep one, or leave m out."
        shell = (
            "--model sarar needs one --weights; got {}. Keep one, or use --model lag."
        )
        raise InputError(advice(python, shell).format(lags))
    if loss != "ml":
        raise InputError(
            "m='same' is fitted by maximum likelihood, so it cannot go with "
            "loss='2sls' or first_stage. Leave those out, or m."
        )


def require_penalty(argument: str, value: object) -> None:
    """Refuse anything but "ebic" and a number of zero or more."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and 0 <= value < np.inf:  # type: ignore[operator]
        return
    if not (isinstance(value, str) and value == "ebic"):
        raise InputError(
            f"{option(argument)} must be 'ebic' or a finite number, 0 or more; got "
            f"{value!r}."
        )


def projected_lags(region: Region) -> Array:
    """Wy projected on all the instruments: equation (2.7) of the paper."""
    return project(region.design[:, region.k :], _instruments(region))


def lasso_lags(region: Region) -> Array:
    """Wy projected on the instruments that a lasso selects: Remark 3 of the paper."""
    instruments = _instruments(region)
    choices = (
        Lasso(Working(instruments, lag, region.count), lengths(instruments)).tuned(True)
        for lag in region.design[:, region.k :].T
    )
    return np.column_stack([instruments @ choice.coefficients for choice in choices])


def _instruments(region: Region) -> Array:
    first = (region.lagged[:, lag] for lag in range(region.lags))
    return np.hstack([region.design[:, : region.k], *first])
