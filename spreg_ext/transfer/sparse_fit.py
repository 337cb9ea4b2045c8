"""What `Lasso_Lag` and `TranSAR` share: from theta to a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    FallbackWarning,
    SpregExtWarning,
    warn,
)
from ..inputs.sample import Sample
from ..kernels.arrays import Array
from ..results.component import Component
from ..results.fit import Fit
from . import uncertainty
from .lasso.options import LassoOptions
from .lasso.penalised import PenalisedFit
from .lasso.selection import EXACT
from .pooling import Transfer
from .regions.region import Region
from .regions.target import share_of_range

LOSSES = {"ml": "maximum likelihood", "2sls": "two-stage least squares"}
AT_BOUND = 1 - 1e-5


class SparseLagFit(Fit):
    """A spatial lag model in which many coefficients may be exactly zero.

    Attributes
    ----------
    loss : str
        "ml" or "2sls".
    nonzero : list of str
        The regressors whose coefficients are not zero.
    """

    def _adopt(
        self,
        sample: Sample,
        target: Region,
        options: LassoOptions,
        fit: PenalisedFit,
        title: str,
        transfer: Transfer | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """Record `fit`: the target's own fit, unless there is a `transfer`."""
        theta, k = fit.theta, len(sample.names)
        constant = target.means[target.width] - target.means[: target.width] @ theta
        betas = np.append([constant] * sample.constant, theta)
        loss = options.loss_on([target], target)
        fits = [fit, transfer.pooled] if transfer else [fit]
        sig2 = loss.variance(theta)
        exact = sig2 <= EXACT * sample.y.var()
        unrefitted = not options.refit and any(s.penalty > 0 for s in fits)
        if exact or unrefitted:
            found = uncertainty.unknown(betas)
        elif transfer:
            found = uncertainty.of_transfer(target, transfer, options)
        else:
            found = uncertainty.of_target_alone(sample, target, theta, betas, options)
        logll = np.nan
        if options.loss == "ml" and not exact:
            logll = -(loss.deviance(theta) + target.n * np.log(2 * np.pi * np.e)) / 2

        names, slopes = sample.names[sample.constant :], theta[: target.k]
        self.loss, self.nonzero = (
            options.loss,
            [names[j] for j in np.flatnonzero(slopes)],
        )
        lags = dict(zip(sample.matrices, betas[k:].tolist(), strict=True))
        self._record(
            sample,
            [Component(betas[:k], sig2, found.vm, lags)],
            title=f"{title}, {LOSSES[options.loss]}",
            logll=logll,
            df=found.df,
            notes=[
                *notes,
                *_cautions(sample, options, fits, exact),
                *_limits(options, fits, unrefitted, int(np.sum(slopes == 0))),
            ],
        )

    @property
    def std_err(self) -> Array:
        """NaN for a coefficient of zero, which `vm` holds fixed."""
        variances = self.vm.diagonal()
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    def _listed(self) -> pd.DataFrame:
        shown = self.betas[:, 0] != 0
        shown[len(self.sample.names) :] = True
        return self.output[shown]


def _cautions(
    sample: Sample, options: LassoOptions, fits: Sequence[PenalisedFit], exact: bool
) -> list[str]:
    cautions: dict[str, type[SpregExtWarning]] = {}
    k, fit = len(sample.columns), fits[0]
    rho = fit.theta[k:]
    if (far := share_of_range(sample, fit.theta)) > AT_BOUND:
        text = (
            f"rho = {', '.join(f'{value:.4f}' for value in rho)} is "
            f"{'beyond' if far > 1 else 'at'} the bound of its range, so the standard "
            "errors, impacts and predictions are not reliable. The weights, a missing "
            "trend or weak instruments may be the cause."
        )
        cautions[text] = BoundaryWarning
    if (
        options.loss == "2sls"
        and options.first_stage == "selected"
        and not fit.theta.any()
    ):
        text = (
            "No regressor was selected, so there are no instruments and rho is left at "
            "zero. loss='ml' needs none."
        )
        cautions[text] = FallbackWarning
    if exact:
        text = (
            "The fit is exact, which leaves no error to model and no standard errors. "
            "Check that the outcome is not among the regressors, or raise the penalty."
        )
        cautions[text] = DataWarning
    if not all(fit.converged for fit in fits):
        text = "The search did not converge, so the estimates may not be the minimum."
        cautions[text] = ConvergenceWarning
    for text, category in cautions.items():
        warn(text, category)
    return list(cautions)


def _limits(
    options: LassoOptions, fits: Sequence[PenalisedFit], unrefitted: bool, zeros: int
) -> list[str]:
    notes = []
    if unrefitted:
        notes.append(
            "With refit=False the coefficients are shrunken by the lasso, and have no "
            "standard errors."
        )
    elif any(fit.penalty != 0 for fit in fits):
        notes.append(
            "Standard errors come from the refit and are conditional on selection: "
            "they take the choices made on this data as given, so tend to be too small."
        )
    if zeros:
        notes.append(
            f"Coefficients of zero ({zeros:,}) are not listed, and have no "
            "standard error."
        )
    if options.loss == "2sls":
        notes.append("Two-stage least squares has no likelihood, AIC or BIC.")
    return notes
