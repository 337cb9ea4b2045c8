"""What `Lasso_Lag` and `TranSAR` offer, beyond what every fit does."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ..exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    FallbackWarning,
    InputError,
    SpregExtWarning,
    find_note,
    warn,
)
from ..inputs.dataset import Dataset
from ..inputs.options import require_count
from ..inputs.tables.columns import Durbin
from ..kernels.arrays import Array
from ..kernels.parallel import workers
from ..results.component import Component
from ..results.display.plots.common import Plots
from ..results.display.summary import Section
from ..results.fit import Fit
from ..results.inference import Inference
from ..results.validation.folds import Fold, Scheme
from ..results.validation.held_out import Refit
from . import borrowing, plots, uncertainty, words
from .lasso.options import LassoOptions
from .lasso.selection import EXACT, PenalisedFit
from .record import TransferRecord
from .regions.matching import TargetAndSources
from .regions.region import Region
from .regions.target import names_of, share_of_range, target_region
from .steps import Outcome, Solution, Steps

LOSSES = {"ml": "maximum likelihood", "2sls": "two-stage least squares"}
AT_BOUND = 1 - 1e-5


class SparseLagFit(Fit):
    """A spatial lag model in which many coefficients may be exactly zero.

    Attributes
    ----------
    loss : str
        "ml" or "2sls".
    method : str
        "series" if any region's log-determinant came from one, and else "sparse".
    nonzero : list of str
        The regressors whose coefficients are not zero.
    """

    def _adopt(
        self,
        sample: Dataset,
        durbin: Durbin | None,
        options: LassoOptions,
        solution: Solution,
        title: str = "",
        notes: Sequence[str] = (),
        inference: Inference | None = None,
    ) -> None:
        target, fit, transfer = solution.target, solution.fit, solution.transfer
        theta, inference = fit.theta, inference or Inference()
        loss = options.loss_on([target], target)
        component = _component(sample, durbin, solution, loss.variance(theta))
        fits = [fit, transfer.pooled] if transfer else [fit]
        exact = bool(component.sig2 <= EXACT * sample.y.var())
        unrefitted = not options.refit and any(one.penalty > 0 for one in fits)
        if exact or unrefitted:
            found = uncertainty.unknown(component.parameters)
        elif transfer:
            if solution.process and inference.robust:
                factor = inference.widening(sample, component)[-1]
                wider = solution.process.variance * factor
                process = replace(solution.process, variance=wider)
                solution = replace(solution, process=process)
            found = uncertainty.of_transfer(solution, transfer, options, inference)
        else:
            found = uncertainty.of_target_alone(
                sample, solution, component, options, inference
            )
        logll = np.nan
        if options.loss == "ml" and not exact:
            logll = -(loss.deviance(theta) + target.n * (np.log(2 * np.pi) + 1)) / 2
            logll += sum(
                sample.matrices[w].logdet(v) for w, v in component.errors.items()
            )

        names, slopes = names_of(sample, durbin)[sample.constant :], theta[: target.k]
        self.loss = options.loss
        self.method = "series" if find_note(sample.notes, "series") else "sparse"
        self.nonzero = [names[j] for j in np.flatnonzero(slopes)]
        self._record(
            sample,
            [replace(component, vm=found.vm)],
            title=f"{title}{' and error' * options.errors}, {LOSSES[options.loss]}",
            logll=logll,
            df=found.df,
            notes=[
                *notes,
                *_cautions(sample, options, solution, fits, exact),
                *_limits(options, fits, unrefitted, int(np.sum(slopes == 0))),
                *filter(None, [found.note]),
            ],
            inference=inference,
        )

    def _on_fold(
        self,
        fold: Fold,
        options: LassoOptions,
        solve: Callable[[Region, list[int], int], Solution],
        unpenalised: bool = False,
    ) -> "SparseLagFit":
        """The fit that `solve(target, its columns, of how many)` makes of a fold."""
        whole = durbin = self.components[0].durbin
        if durbin:
            durbin = replace(durbin, columns=fold.among(durbin.columns))
        names = names_of(self.sample, whole)[self.sample.constant :]
        own = set(names_of(fold.sample, durbin))
        columns = [j for j, name in enumerate(names) if name in own]
        sample = fold.sample.using(options.method)
        target = target_region(sample, durbin, options, unpenalised)
        fit = SparseLagFit()
        fit._adopt(sample, durbin, options, solve(target, columns, len(names)))
        return fit

    @property
    def std_err(self) -> Array:
        """NaN for a coefficient of zero, which `vm` holds fixed."""
        variances = self.vm.diagonal()
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    def _listed(self) -> pd.DataFrame:
        shown = self.betas[:, 0] != 0
        shown[len(self.components[0].beta) :] = True
        return self.output[shown]


def _component(
    sample: Dataset, durbin: Durbin | None, solution: Solution, sig2: float
) -> Component:
    """The estimate, as yet without a covariance."""
    target, theta = solution.target, solution.fit.theta
    constant = target.means[target.width] - target.means[: target.width] @ theta
    beta = np.append([constant] * sample.constant, theta[: target.k])
    lags = dict(zip(sample.matrices, theta[target.k :].tolist(), strict=True))
    errors = dict.fromkeys(lags, solution.process.lam) if solution.process else {}
    return Component(beta, sig2, np.empty((0, 0)), lags, errors, durbin)


def _cautions(
    sample: Dataset,
    options: LassoOptions,
    solution: Solution,
    fits: Sequence[PenalisedFit],
    exact: bool,
) -> list[str]:
    cautions: dict[str, type[SpregExtWarning]] = {}
    fit, process = solution.fit, solution.process
    rho = fit.theta[solution.target.k :]
    if (far := share_of_range(sample, fit.theta)) > AT_BOUND:
        text = (
            f"rho = {', '.join(f'{value:.4f}' for value in rho)} is "
            f"{'beyond' if far > 1 else 'at'} the bound of its range, so the standard "
            "errors, impacts and predictions are not reliable. The weights, a missing "
            "trend or weak instruments may be the cause."
        )
        cautions[text] = BoundaryWarning
    if process and share_of_range(sample, np.array([process.lam])) > AT_BOUND:
        text = (
            f"lam = {process.lam:.4f} is at the bound of its range, so the standard "
            "errors are not reliable. Leave m out, or add the missing trend to x."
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
    if not all(one.converged for one in (*fits, process) if one):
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


class TransferFit(SparseLagFit):
    """A target's fit, with its sources and what borrowing from them gained."""

    _n_jobs: int | None = None

    def _adopt_transfer(
        self,
        regions: TargetAndSources,
        steps: Steps,
        outcome: Outcome,
        inference: Inference,
    ) -> None:
        sample, transfer = regions.sample, outcome.transfer
        self._steps, self._learner, self._atlas = steps, outcome.learner, regions.atlas
        self._usable = [s.summary is not None for s in regions.sources.values()]
        self.detection, self.seed = steps.detection, steps.seed
        self.source_table = table = words.source_table(regions.sources, outcome.verdict)
        self.selected = table.index[table["kept"]].tolist()
        self.penalty = float(transfer.pooled.penalty)
        self.debias_penalty = float(transfer.correction.fit.penalty)

        found = table, transfer, steps.pretrained is not None
        model = sample, regions.durbin, steps.options, outcome.solution
        self._adopt(
            *model, "Transfer learning spatial lag", words.notes(*found), inference
        )
        pooled = [*[0.0] * sample.constant, *transfer.pooled.theta, *outcome.pooled_lam]
        self.pooled = pd.Series(pooled, self.name_x, name="pooled")
        self.correction = (self.betas[:, 0] - self.pooled).rename("correction")
        self._finding = words.finding(regions.name, self.n, *found)

    @property
    def finding(self) -> str:
        return self._finding

    @property
    def _findings(self) -> TransferRecord:
        choices = self._learner, self.detection, self.seed
        return TransferRecord(*choices, self.source_table, self._usable, self._atlas)

    def detection_frequencies(
        self, repeats: int = 20, *, n_jobs: int | None = None
    ) -> pd.Series:
        """The share of repeated detections in which each source is kept.

        Each repeat draws new bootstrap copies, with the seeds that follow the fit's.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> data = sx.simulate.transfer_design(sources=2, good=1, k=10)
        >>> fit = sx.TranSAR(data.y, data.x, data.w, data.sources)
        >>> fit.detection_frequencies(5).to_dict()
        {'source 1': 1.0, 'source 2': 0.0}
        """
        require_count("repeats", repeats, 1)
        with workers(n_jobs):
            return self._findings.frequencies(repeats)

    def borrowing(
        self,
        folds: int = 10,
        scheme: Scheme = "random",
        seed: int = 0,
        *,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """This fit beside the target alone and plain pooling, by cross-validation.

        Plain pooling fits all the usable sources together, without detection or
        correction. The arguments are those of `cross_validate`.

        Returns
        -------
        DataFrame
            A row a fit: `cv_rmse`; `cv_difference`, from the best, and `gain`, that
            row's error less the transfer's, each with its standard error.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> data = sx.simulate.transfer_design(sources=2, good=1, k=10, n=49)
        >>> fit = sx.TranSAR(data.y, data.x, data.w, data.sources)
        >>> fit.borrowing(5).index.tolist()
        ['transfer', 'target alone', 'plain pooling']
        """
        rivals: dict[str, Refit] = {
            borrowing.TRANSFER: self._refit,
            borrowing.ALONE: partial(self._refit, solve=Steps.alone),
        }
        name = (
            borrowing.POOLED if self._steps.pretrained is None else borrowing.PRETRAINED
        )
        if self._steps.sources or name == borrowing.PRETRAINED:
            rivals[name] = partial(self._refit, solve=Steps.pooled)
        with workers(self._n_jobs if n_jobs is None else n_jobs):
            return borrowing.errors(self, rivals, folds, scheme, seed)

    def _refit(
        self, fold: Fold, solve: Callable[[Steps, Region], Solution] = Steps.solution
    ) -> SparseLagFit:
        steps = self._steps
        return self._on_fold(
            fold,
            steps.options,
            lambda target, columns, k: solve(steps.keeping(columns, k), target),
            steps.debias_penalty == 0 and solve is Steps.solution,
        )

    @cached_property
    def _borrowed(self) -> Section:
        """It takes ten more fits, so it waits until it is first shown."""
        try:
            return borrowing.section(self.borrowing(min(10, self.n)), min(10, self.n))
        except InputError as error:
            return Section(borrowing.TITLE, f"Cross-validation cannot tell. {error}")

    def _sections(self) -> list[Section]:
        parts = pd.concat([self.pooled, self.correction], axis=1)
        parts = parts.assign(estimate=self.betas[:, 0])[parts.any(axis=1).to_numpy()]
        parts = parts.rename_axis("Variable")
        return [
            self._borrowed,
            *words.sections(parts, self.source_table, self.detection),
        ]

    def _plots(self) -> Plots:
        return {**super()._plots(), **plots.PLOTS}

    def _absent_plots(self) -> dict[str, str]:
        return {**super()._absent_plots(), **plots.absent(self._findings)}
