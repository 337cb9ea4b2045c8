"""What a shrinkage fit offers, beyond what every fit does."""

from typing import Any

import numpy as np
import pandas as pd

from ..inputs.dataset import Dataset
from ..inputs.messages import require_choice
from ..kernels.parallel import Progress, workers
from ..results.diagnostics import Test as Diagnostic
from ..results.display.plots.common import Plots
from ..results.display.summary import Section
from ..results.fit import Fit
from ..results.inference import Inference
from . import plots, words
from .performance.resampling import (
    Priors,
    Protocol,
    Scheme,
    bootstrap_values,
    efficiency_table,
    in_chunks,
)
from .performance.risk import risk_table
from .solution import BayesSolution, ShrinkageSolution
from .stein.estimators import ESTIMATORS


class ShrinkageFit(Fit):
    """A shrunk estimate, with the other estimators and their risks."""

    _n_jobs: int | None
    _solution: ShrinkageSolution

    def _present(self, data: Dataset, inference: Inference) -> None:
        super()._present(data, inference)
        found = self._solution
        self.estimator, self.shrinkage = found.estimator, found.share
        self.nuisance = found.doubted
        self.method = found.fits.method if found.fits else found.method
        test = next(iter(found.tests), Diagnostic("", np.nan, np.nan))
        self.statistic, self.p_value = test.statistic, test.p_value
        constants = found.fits.estimates.constants[0] if found.fits else [np.nan] * 2
        full, restricted = map(float, constants)
        self.ridge_constants = {"full": full, "restricted": restricted}
        if isinstance(found, BayesSolution):
            self.notes += words.bayes_notes(found)

    @property
    def _findings(self) -> ShrinkageSolution:
        return self._solution

    @property
    def estimates(self) -> pd.DataFrame:
        return self._solution.estimates

    @property
    def condition_number(self) -> float:
        return self._solution.condition_number

    @property
    def vif(self) -> pd.Series:
        return self._solution.vif

    def risk(
        self,
        delta: Any = None,
        *,
        loss: str = "main",
        direction: Any = None,
        asymptotic: bool = True,
    ) -> pd.DataFrame:
        """Bias and risk of every estimator, as the doubted columns matter more.

        The design, the variance, the main coefficients and the ridge constants are
        those of this fit.

        Parameters
        ----------
        delta : float or array_like, optional
            Non-centralities of the test. At 0 the restricted model is true.
        loss : {"main", "prediction"} or the name of a coefficient
            The squared errors to sum: those of the main coefficients, on the scale
            that the ridge uses; those of the filtered mean of y; or that of one.
        direction : array_like, optional
            The doubted coefficients are a multiple of this. By default, of their
            estimates.
        asymptotic : bool
            In the limit the ridge adds bias and leaves the variance alone. False
            keeps its cut in variance, which matters in small, collinear samples.

        Returns
        -------
        DataFrame
            A row for each delta. Each of "bias", "risk" and "efficiency" (ML's risk
            over the estimator's) holds a column an estimator. The bias has its sign
            where the loss has one term, and is otherwise a length.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> d = sx.simulate.shrinkage_design(400, correlation=0.5)
        >>> fit = sx.Shrinkage_Error(d.y, d.x, d.w, d.nuisance, ridge=0)
        >>> table = fit.risk([0, 20], loss="prediction")
        >>> table["efficiency"]["ml_restricted"].round(2).tolist()
        [4.33, 1.0]
        """
        return risk_table(
            self._solution.nested,
            self.name_x,
            delta,
            loss=loss,
            direction=direction,
            asymptotic=asymptotic,
        )

    def efficiency(
        self,
        method: Scheme = "bootstrap",
        draws: int = 2000,
        seed: int = 0,
        *,
        protocol: Protocol = "full",
        n_jobs: int | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """How much better than maximum likelihood each estimator predicts.

        Every draw repeats the test, the ridge constants and, under
        ``nuisance="auto"``, the choice of the doubted columns. A Bayes fit adds its
        own row, at the cost of a fit for each draw.

        Parameters
        ----------
        method : {"bootstrap", "holdout"}
            Refit on copies of y from the full model and its resampled residuals; or
            fit on 80% of the filtered rows and predict the rest.
        draws, seed : int
        protocol : {"full", "published"}
            "full" predicts with all of an estimator's coefficients. "published" uses
            the main ones alone, as the paper does, which flatters the restricted model.
        n_jobs, progress : optional
            By default those of the fit. They do not change the result.

        Returns
        -------
        DataFrame
            A row an estimator. `rmspe` is the root mean squared prediction error,
            `efficiency` is ML's over it, and `mc_error` is that ratio's Monte Carlo
            standard error. The bootstrap adds `coefficient_efficiency`, the same ratio
            for the main coefficients' mean squared error, and `coefficient_mc_error`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> d = sx.simulate.shrinkage_design()
        >>> fit = sx.Shrinkage_Error(d.y, d.x, d.w, d.nuisance)
        >>> table = fit.efficiency("holdout", draws=200)
        >>> print(table.loc["positive_stein", "efficiency"].round(1))
        1.1
        """
        with workers(self._n_jobs if n_jobs is None else n_jobs):
            return efficiency_table(
                self._solution.nested,
                method,
                protocol,
                draws,
                seed,
                self._progress(progress),
                self._priors,
            )

    def bootstrap(
        self,
        draws: int = 2000,
        seed: int = 0,
        *,
        n_jobs: int | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """This fit's estimator on bootstrap copies of y: a row a draw.

        The draws show the estimate's spread and shape. They understate its bias, so
        `std_err` gives the safer intervals. The arguments are as in `efficiency`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> d = sx.simulate.shrinkage_design(p1=2, p2=3)
        >>> sx.Shrinkage_Error(d.y, d.x, d.w, d.nuisance).bootstrap(100).shape
        (100, 7)
        """
        nested = self._solution.nested
        run = nested, draws, seed, self._progress(progress), self._priors
        with workers(self._n_jobs if n_jobs is None else n_jobs):
            values = in_chunks(bootstrap_values, *run)
        # Whether Stein gives way to the pretest is for each draw to find.
        asked = self._estimator.estimator if nested.options.selects else self.estimator
        own = values[:, [*ESTIMATORS, "bayes"].index(asked)]
        return pd.DataFrame(own, columns=self.name_x).rename_axis("draw")

    @property
    def _priors(self) -> Priors | None:
        if not isinstance(found := self._solution, BayesSolution):
            return None
        return Priors(found.options.is_doubted, found.seed)

    def _progress(self, progress: Progress | None) -> Progress:
        require_choice("progress", progress, [None, "auto", True, False])
        return self.sample.settings.progress if progress is None else progress

    @property
    def finding(self) -> str:
        return words.finding(self._solution)

    def _sections(self) -> list[Section]:
        return words.sections(self._solution)

    def _tests(self) -> list[Diagnostic]:
        return [*super()._tests(), *self._solution.tests]

    def _plots(self) -> Plots:
        return {**super()._plots(), **plots.PLOTS}

    def _absent_plots(self) -> dict[str, str]:
        return {**super()._absent_plots(), **plots.absent(self._solution)}
