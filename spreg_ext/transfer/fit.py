"""What a transfer offers, beyond what every sparse fit does."""

from collections.abc import Callable
from functools import cached_property, partial

import pandas as pd

from ..exceptions import InputError
from ..inputs.options import require_count
from ..kernels.parallel import workers
from ..results.display.plots.common import Plots
from ..results.display.summary import Section
from ..results.inference import Inference
from ..results.validation.folds import Fold, Scheme
from ..results.validation.held_out import Refit
from . import borrowing, plots, stored, words
from .record import TransferRecord
from .regions.region import Region
from .regions.target_and_sources import TargetAndSources
from .sparse_fit import SparseLagFit
from .steps import Outcome, Solution, Steps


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
    def _steps(self) -> Steps:
        return stored.steps(vars(self))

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
