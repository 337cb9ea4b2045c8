"""The estimators of `Lasso_Lag` and `TranSAR`: from a dataset, through its region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    FallbackWarning,
    Note,
    SpregExtWarning,
    warn,
)
from ..inputs.dataset import Dataset
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..results.component import Component
from ..results.inference import Inference
from ..results.solution import LinearSolution
from . import uncertainty
from .lasso.options import LassoOptions
from .lasso.selection import EXACT, PenalisedFit
from .regions.region import Region
from .regions.target import (
    names_of,
    require_rows_to_spare,
    share_of_range,
    target_region,
)
from .steps import Outcome, RegionFit, Steps, fit_alone

LOSSES = {"ml": "maximum likelihood", "2sls": "two-stage least squares"}
AT_BOUND = 1 - 1e-5  # share of the range; searches stop a millionth from its end


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseSolution(LinearSolution):
    """A lag model in which many coefficients may be exactly zero.

    `has_errors` is false for an exact fit, and for coefficients that the lasso has
    shrunk. `outcome` tells how a transfer came to `found`.
    """

    found: RegionFit
    options: LassoOptions
    has_errors: bool
    outcome: Outcome | None = None

    @classmethod
    def of(
        cls,
        data: Dataset,
        durbin: Durbin | None,
        options: LassoOptions,
        found: RegionFit,
        title: str,
    ) -> Self:
        """With its covariance, likelihood and notes. This gives the warnings."""
        target, theta = found.target, found.fit.theta
        component, unit = component_of(data, durbin, found), options.weight_unit or 1
        fits = [found.fit, found.transfer.pooled] if found.transfer else [found.fit]
        exact = bool(component.sig2 <= EXACT * unit * data.y.var())
        unrefitted = not options.refit and any(one.penalty > 0 for one in fits)
        if exact or unrefitted:
            errors = uncertainty.unknown(component.parameters)
        else:
            errors = uncertainty.of_estimate(
                data, found, component, options, Inference()
            )
        logll = np.nan
        if options.loss == "ml" and not exact:
            constant = target.n * (np.log(2 * np.pi * unit) + 1)
            logll = -(options.loss_on([target], target).deviance(theta) + constant) / 2
            logll += data.weights_logll + sum(
                data.matrices[w].logdet(lam) for w, lam in component.errors.items()
            )
        if options.errors:
            title += " and error"
        notes = _cautions(data, options, found, fits, exact)
        notes += _limits(options, fits, unrefitted, int(np.sum(theta[: target.k] == 0)))
        return cls(
            components=(replace(component, vm=errors.vm),),
            title=f"{title}, {LOSSES[options.loss]}",
            logll=logll,
            notes=tuple(notes),
            df=errors.df,
            found=found,
            options=options,
            has_errors=not (exact or unrefitted),
        )

    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        if not (inference.robust and self.has_errors):
            return replace(self, inference=inference)
        (one,) = self.components
        errors = uncertainty.of_estimate(data, self.found, one, self.options, inference)
        return replace(
            self,
            components=(replace(one, vm=errors.vm),),
            notes=(*self.notes, errors.note) if errors.note else self.notes,
            inference=inference,
        )


@dataclass(frozen=True)
class LassoEstimator:
    """The lasso on one region."""

    options: LassoOptions
    durbin: DurbinTerms | None = None

    def fit(self, data: Dataset) -> SparseSolution:
        options, durbin = self.options, self.durbin.on(data) if self.durbin else None
        data = data.using(options.method)
        found = fit_alone(
            target_region(data, durbin, options, options.penalty == 0), options
        )
        return SparseSolution.of(data, durbin, options, found, "Lasso spatial lag")


@dataclass(frozen=True)
class TransferEstimator:
    """A transfer to any target. `names` are those of the sources' regressors."""

    steps: Steps
    names: tuple[str, ...]
    durbin: DurbinTerms | None = None

    def fit(self, data: Dataset) -> SparseSolution:
        data, durbin, steps, target = self.on(data)
        outcome = steps.run(target, steps.start(target), data.settings.progress)
        if steps.options.penalty == 0:
            require_rows_to_spare(outcome.transfer.pool)
        title = "Transfer learning spatial lag"
        solution = SparseSolution.of(data, durbin, steps.options, outcome.final, title)
        return replace(solution, outcome=outcome)

    def on(self, data: Dataset) -> tuple[Dataset, Durbin | None, Steps, Region]:
        """The data, its lags of x, the steps on its columns, and its region."""
        steps, durbin = self.steps, self.durbin.on(data) if self.durbin else None
        data, own = data.using(steps.options.method), set(names_of(data, durbin))
        columns = [j for j, name in enumerate(self.names) if name in own]
        target = target_region(data, durbin, steps.options, steps.debias_penalty == 0)
        return data, durbin, steps.keeping(columns, len(self.names)), target


def component_of(data: Dataset, durbin: Durbin | None, found: RegionFit) -> Component:
    """The estimate, as yet without a covariance."""
    target, theta = found.target, found.fit.theta
    beta, e = theta[: target.k], target.residuals(theta)
    if data.constant:
        beta = np.append(target.means[: target.width + 1] @ np.append(-theta, 1), beta)
    lags = dict(zip(data.matrices, theta[target.k :].tolist(), strict=True))
    errors = dict.fromkeys(lags, found.process.lam) if found.process else {}
    sig2 = float(e @ e) / target.n * (target.weight_unit or 1)
    return Component(beta, sig2, np.empty((0, 0)), lags, errors, durbin)


def _cautions(
    data: Dataset,
    options: LassoOptions,
    found: RegionFit,
    fits: Sequence[PenalisedFit],
    exact: bool,
) -> list[str]:
    cautions: dict[str, type[SpregExtWarning]] = {}
    fit, process = found.fit, found.process
    rho = fit.theta[found.target.k :]
    if (far := share_of_range(data, fit.theta)) > AT_BOUND:
        text = (
            f"rho = {', '.join(f'{value:.4f}' for value in rho)} is "
            f"{'beyond' if far > 1 else 'at'} the bound of its range, so the standard "
            "errors, impacts and predictions are not reliable. The weights, a missing "
            "trend or weak instruments may be the cause."
        )
        cautions[Note("at_bound", text, parameter="rho")] = BoundaryWarning
    if process and share_of_range(data, np.array([process.lam])) > AT_BOUND:
        text = (
            f"lam = {process.lam:.4f} is at the bound of its range, so the standard "
            "errors are not reliable. Leave m out, or add the missing trend to x."
        )
        cautions[Note("at_bound", text, parameter="lam")] = BoundaryWarning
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
        cautions[Note("exact_fit", text)] = DataWarning
    if not all(one.converged for one in (*fits, process) if one):
        text = "The search did not converge, so the estimates may not be the minimum."
        cautions[Note("not_converged", text)] = ConvergenceWarning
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
    elif fits[-1].penalty == 0 and fits[0].penalty != 0:
        notes.append(
            "Standard errors take the chosen sources and corrections as given."
        )
    elif fits[-1].penalty != 0:
        notes.append(
            "Standard errors come from the refit and are conditional on selection: "
            "they take the choices made on this data as given, so tend to be too "
            "small. To test a coefficient, choose the columns in advance and fit them "
            "without the lasso."
        )
    if zeros:
        notes.append(
            f"Coefficients of zero ({zeros:,}) are not listed, and have no "
            "standard error."
        )
    if options.loss == "2sls":
        notes.append("Two-stage least squares has no likelihood, AIC or BIC.")
    return notes
