"""What `Lasso_Lag` and `TranSAR` offer, beyond what every fit does."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..exceptions import find_note
from ..inputs.dataset import Dataset
from ..inputs.options import Robust, require_count
from ..kernels.arrays import Array
from ..kernels.parallel import workers
from ..results.cross_validation import Scheme, deal
from ..results.display.plots.common import Plots
from ..results.display.summary import Section
from ..results.fit import Fit
from ..results.inference import Inference
from . import plots, words
from .borrowing import TITLE, Rivals, Verdict, judge
from .estimator import SparseSolution, TransferEstimator
from .regions.one_map import Atlas, cut_labels
from .stages.detection import detect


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

    _solution: SparseSolution

    def _present(self, data: Dataset, inference: Inference) -> None:
        super()._present(data, inference)
        slopes = np.flatnonzero(self.components[0].beta[data.constant :])
        self.nonzero = [self.name_x[data.constant + j] for j in slopes]
        self.loss = self._solution.options.loss
        self.method = "series" if find_note(data.notes, "series") else "sparse"

    @property
    def std_err(self) -> Array:
        """NaN for a coefficient of zero, which `vm` holds fixed."""
        variances = self.vm.diagonal()
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    def _listed(self) -> pd.DataFrame:
        shown = self.betas[:, 0] != 0
        shown[len(self.components[0].beta) :] = True
        return self.output[shown]


class TransferFit(SparseLagFit):
    """A target's fit, with its sources and what borrowing from them gained."""

    _estimator: TransferEstimator
    _sources: pd.DataFrame  # size, note, and whether each is usable
    _target_name: str
    _atlas: Atlas | None
    _in_target: pd.Series | None
    _n_jobs: int | None

    def _present(self, data: Dataset, inference: Inference) -> None:
        super()._present(data, inference)
        steps, outcome = self._estimator.steps, self._solution.outcome
        assert outcome is not None
        transfer, self.detection, self.seed = (
            outcome.transfer,
            steps.detection,
            steps.seed,
        )
        self.source_table = table = words.source_table(self._sources, outcome.detected)
        self.selected = table.index[table["kept"]].tolist()
        self.penalty = float(transfer.pooled.penalty)
        self.debias_penalty = float(transfer.correction.fit.penalty)
        pooled = np.pad(transfer.pooled.theta, (int(data.constant), 0))
        self.pooled = pd.Series(
            [*pooled, *outcome.pooled_lam], self.name_x, name="pooled"
        )
        self.correction = (self.betas[:, 0] - self.pooled).rename("correction")
        found = table, transfer, steps.pretrained is not None
        self.notes[len(data.notes) : len(data.notes)] = words.notes(*found)
        self._finding = words.finding(self._target_name, self.n, *found)

    @property
    def finding(self) -> str:
        return self._finding

    def with_errors(
        self,
        robust: Robust | None = None,
        *,
        cluster: Any = None,
        bandwidth: str | float | None = None,
    ) -> Self:
        """As in every fit. After `group=`, `cluster` may label the whole map."""
        cluster = cut_labels(cluster, self._in_target, self.sample.settings.align)
        return super().with_errors(robust, cluster=cluster, bandwidth=bandwidth)

    def detection_frequencies(
        self, repeats: int = 20, *, n_jobs: int | None = None
    ) -> pd.Series:
        """The share of repeated detections in which each source is kept.

        Each repeat draws new bootstrap copies, with the seeds that follow the fit's.

        Parameters
        ----------
        repeats : int
        n_jobs : int, optional
            Workers for the sources.

        Returns
        -------
        Series
            A share for each row of `source_table`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> data = sx.simulate.transfer_design(sources=2, good=1, k=10)
        >>> fit = sx.TranSAR(data.y, data.x, data.w, data.sources)
        >>> fit.detection_frequencies(5).to_dict()
        {'source 1': 1.0, 'source 2': 0.0}
        """
        require_count("repeats", repeats, 1)
        shares, usable = (
            np.zeros(len(self._sources)),
            self._sources["usable"].to_numpy(),
        )
        with workers(n_jobs):
            *_, steps, target = self._estimator.on(self.sample)
            learner, seeds = steps.start(target), range(self.seed, self.seed + repeats)
            kept = [detect(learner, self.detection, seed).kept for seed in seeds]
        shares[usable] = np.mean(kept, axis=0)
        return pd.Series(shares, self._sources.index, name="frequency")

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
        labels = deal(self.sample, folds, scheme, seed)
        with workers(self._n_jobs if n_jobs is None else n_jobs):
            rivals = Rivals.of(self._estimator, self._solution)
            return rivals.errors(self.sample, labels)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether borrowing helped. It takes more fits, so it waits until needed."""
        with workers(self._n_jobs):
            return judge(self._estimator, self._solution, self.sample)

    @property
    def _findings(self) -> plots.Sources:
        found = self.source_table, self.detection, self._atlas
        return plots.Sources(*found, self.detection_frequencies)

    def _sections(self) -> list[Section]:
        parts = pd.concat([self.pooled, self.correction], axis=1)
        parts = parts.assign(estimate=self.betas[:, 0])[parts.any(axis=1).to_numpy()]
        parts = parts.rename_axis("Variable")
        return [
            Section(TITLE, self.verdict.text, self.verdict.shown),
            *words.sections(parts, self.source_table, self.detection),
        ]

    def _plots(self) -> Plots:
        return {**super()._plots(), **plots.PLOTS}

    def _absent_plots(self) -> dict[str, str]:
        return {**super()._absent_plots(), **plots.absent(self._findings)}
