"""`Lasso_Lag` and `TranSAR`."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, Unpack

import numpy as np
import pandas as pd

from ..exceptions import InputError, advice, find_note, option
from ..inputs.dataset import Dataset, prepare
from ..inputs.messages import require_choice
from ..inputs.options import Options, Robust, Settings, require_count, require_flag
from ..inputs.tables.columns import DurbinTerms
from ..kernels.arrays import Array
from ..kernels.parallel import workers
from ..results.cross_validation import Scheme, deal
from ..results.display.plots.common import Plots
from ..results.display.record import Section
from ..results.fit import Fit
from ..results.inference import Inference
from . import plots, words
from .borrowing import TITLE, Rivals, Verdict, judge
from .estimator import LassoEstimator, SparseSolution, TransferEstimator
from .lasso.options import FirstStage, LassoOptions, LossName, Method, require_penalty
from .lasso.selection import Penalty
from .regions.matching import read_regions
from .regions.one_map import OneMap, coded, cut_labels
from .regions.pretrained import pretrained_theta
from .regions.region import typical_weight
from .regions.target import lag_matrices, lagged_x, names_of
from .stages.detection import Detection, detect
from .steps import Steps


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


class Lasso_Lag(SparseLagFit):
    """A spatial lag model that selects its regressors, of which there may be many.

    The model is ``y = rho W y + X beta + e``. A lasso chooses the columns of x, which
    may outnumber the rows, and they are then refitted without the penalty.

    Parameters
    ----------
    y : array_like
        The outcome.
    x : array_like or DataFrame
        The candidate regressors, without a constant.
    w : weights, or a list or dict of them
        The matrix of the lag, in any form that :class:`ML_SARAR` takes. Several
        matrices give a lag each.
    loss : {"auto", "ml", "2sls"}
        Maximum likelihood or two-stage least squares. "auto" is "ml" for one matrix.
    penalty : "ebic" or float
        "ebic" tunes by extended BIC. A number multiplies the sum of the absolute
        coefficients, against half the mean squared residual. 0 selects everything.
    refit : bool
        Whether to refit the selected columns. Standard errors need this.
    standardize : bool
        Whether each column's penalty is in proportion to its standard deviation,
        which makes the selection free of units.
    first_stage : {"auto", "selected", "all", "lasso"}
        The instruments of "2sls": x, W x and W W x on the selected columns; all of
        x and W x; or those of them that a lasso picks. "auto" is "selected" for a
        tuned penalty and "all" for a number.
    m : None or "same"
        "same" adds an error process on w, for one matrix and the likelihood.
    slx_lags, slx_vars
        Lags of x join the candidates, as in :class:`ML_SARAR`. Of several matrices,
        the first lags x.
    method : {"auto", "sparse", "series"}
        How log-determinants are computed, as in :class:`ML_SARAR`.
    **options
        `name_y`, `name_x`, `name_w`, `name_ds`, `constant`, `missing`, `align`,
        `islands`, `sample_weight`, `robust`, `cluster`, `bandwidth` and `progress`: see
        :class:`~spreg_ext.inputs.options.Options`.

    Attributes
    ----------
    nonzero : list of str
        The selected regressors.
    penalty : float
        The penalty that was given or tuned.

    References
    ----------
    Zeng, Zhong and Xu (2024). Transfer learning for spatial autoregressive models.
    Preprint of 27 May 2024.

    Chen, J. and Chen, Z. (2008). Extended Bayesian information criteria for model
    selection with large model spaces. Biometrika 95, 759-771.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> data = sx.simulate.transfer_design(sources=0, good=0)
    >>> fit = sx.Lasso_Lag(data.y, data.x, data.w)
    >>> data.x.shape, fit.nonzero, round(fit.rho, 1)
    ((256, 200), ['var_1', 'var_2', 'var_3'], 0.4)
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        *,
        loss: LossName = "auto",
        penalty: Penalty = "ebic",
        refit: bool = True,
        standardize: bool = True,
        first_stage: FirstStage = "auto",
        m: Literal["same"] | None = None,
        slx_lags: int = 0,
        slx_vars: Any = "All",
        method: Method = "auto",
        **options: Unpack[Options],
    ) -> None:
        weights = lag_matrices(w)
        fitting = loss, first_stage, penalty, refit, standardize, m is not None
        lasso = LassoOptions(*fitting, slx_lags, method).checked(len(weights), m)
        sample = prepare(y, x, weights, Settings.of(options, type(self))).using(method)
        durbin = DurbinTerms.of(sample, lagged_x(sample, slx_lags, slx_vars))
        lasso = replace(lasso, weight_unit=typical_weight(sample))
        self._run(LassoEstimator(lasso, durbin), sample)
        self.penalty = float(self._solution.found.fit.penalty)

    @property
    def finding(self) -> str:
        candidates = len(self.components[0].beta) - self.sample.constant
        lam = self.lam if self.components[0].errors else None
        text = words.selection(self.name_y, self.nonzero, candidates, self.rho, lam)
        return text + self._postscript


class TranSAR(SparseLagFit):
    """A spatial lag model for a small region, which borrows from regions like it.

    After Zeng, Zhong and Xu (2024): detect the sources that behave like the target,
    fit a lasso to them together, and correct that fit on the target's own data.

    Parameters
    ----------
    y, x, w
        The target, as in :class:`Lasso_Lag`.
    sources : dict
        Each source's name, and its ``(y, x, w)`` or :class:`SourceSummary`. Named
        columns are matched by name. Each region has its own constant. A fourth item
        holds the source's `sample_weight`, in the same unit as the target's.
    detection : {"bootstrap", "published", None}
        This package's rule, the paper's, or none: keep every source.
    loss, penalty, refit, standardize, first_stage, m, slx_lags, slx_vars, method
        As in :class:`Lasso_Lag`. `penalty` is that of the pooled fit. The regions
        share the error parameter, unless the target clearly has its own.
    debias_penalty : "ebic" or float
        The penalty on the correction.
    pool_target : bool
        Whether the target joins the sources in the pooled fit.
    pretrained : coefficients or a fitted model, optional
        Stands for the pooled fit, in place of `sources`: an array in the order of
        `betas`, a dict or Series by name (with "rho"), or a spreg or spreg_ext fit.
    seed : int
        For the bootstrap of the detection.
    n_jobs : int, optional
        Workers for the sources. The result does not depend on it.
    **options
        As in :class:`Lasso_Lag`.

    Attributes
    ----------
    selected : list
        The names of the sources that were kept.
    source_table : DataFrame
        A row a source: size, loss_difference, threshold, kept and note.
    pooled, correction : Series
        The two parts of `betas`. The constant is all correction.
    nonzero : list of str
        The regressors whose coefficients are not zero.
    penalty, debias_penalty : float
        The penalties that were given or tuned. NaN where a stage did not run.
    verdict : Verdict
        Whether borrowing helped, by cross-validation: `outcome` ("helped", "hurt",
        "level" or "unknown"), `is_clear`, `gain`, `text` and `table`.

    References
    ----------
    Zeng, Zhong and Xu (2024). Transfer learning for spatial autoregressive models.
    Preprint of 27 May 2024.

    Chen, J. and Chen, Z. (2008). Extended Bayesian information criteria for model
    selection with large model spaces. Biometrika 95, 759-771.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> data = sx.simulate.transfer_design(sources=4, good=2, k=50)
    >>> fit = sx.TranSAR(data.y, data.x, data.w, data.sources)
    >>> fit.selected, fit.nonzero
    (['source 1', 'source 2'], ['var_1', 'var_2', 'var_3'])
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        sources: Any = None,
        *,
        detection: Detection | None = "bootstrap",
        loss: LossName = "auto",
        penalty: Penalty = "ebic",
        debias_penalty: Penalty = "ebic",
        refit: bool = True,
        pool_target: bool = True,
        pretrained: Any = None,
        standardize: bool = True,
        first_stage: FirstStage = "auto",
        m: Literal["same"] | None = None,
        slx_lags: int = 0,
        slx_vars: Any = "All",
        method: Method = "auto",
        seed: int = 0,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        settings, weights = Settings.of(options, type(self)), lag_matrices(w)
        require_choice("detection", detection, list(words.DETECTIONS))
        require_penalty("penalty", penalty)
        require_penalty("debias_penalty", debias_penalty)
        first = penalty if pretrained is None else debias_penalty
        fitting = loss, first_stage, first, refit, standardize, m is not None
        lasso = LassoOptions(*fitting, slx_lags, method).checked(len(weights), m)
        require_flag("pool_target", pool_target)
        require_count("seed", seed)
        if (sources is None) == (pretrained is None):
            raise InputError(
                f"TranSAR needs either sources= (or {option('group=')} and "
                f"{option('target=')} in from_formula) or pretrained=; got "
                f"{'neither' if sources is None else 'both'}. For the target alone, "
                f"use {advice('Lasso_Lag', 'fit with --where')}."
            )

        with workers(n_jobs):
            regions = read_regions(y, x, weights, sources, settings, lasso, slx_vars)
            sample, durbin = regions.sample, regions.durbin
            names = names_of(sample, durbin)
            if pretrained is not None:
                pretrained = pretrained_theta(pretrained, sample, names)
            lasso = replace(lasso, weight_unit=typical_weight(sample))
            choices = lasso, detection, pool_target, debias_penalty, seed
            steps = Steps(regions.regions, pretrained, *choices)
            self._sources, self._n_jobs = words.described(regions.sources), n_jobs
            self._atlas, self._in_target = regions.atlas, regions.in_target
            self._target_name, terms = regions.name, DurbinTerms.of(sample, durbin)
            self._run(TransferEstimator(steps, names[sample.constant :], terms), sample)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: Any,
        sources: Any = None,
        *arguments: Any,
        ids: str | None = None,
        group: str | None = None,
        target: Hashable | None = None,
        **options: Any,
    ) -> Self:
        """Fit from a formula, and from one map of all the regions if you have one.

        Parameters
        ----------
        formula, data, w, ids, **options
            As for the other models. With `group`, a recipe is built within each
            region, and given weights are cut to each and row-standardised again.
        sources : dict, optional
            As in the constructor. A source may also be ``(frame, w)``, to which the
            formula is applied. With `group`, these join the other regions.
        group : str, optional
            The column that names each row's region.
        target : optional
            The value of `group` that marks the target. The rest are sources.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> fit = sx.TranSAR.from_formula(
        ...     "pc_turnout ~ pc_college + pc_homeownership + pc_income",
        ...     sx.datasets.turnout(), "queen", group="STATE", target="AZ",
        ... )
        >>> fit.n, len(fit.source_table)
        (14, 47)
        """
        if (group is None) != (target is None):
            raise InputError(
                f"{option('group=')} and {option('target=')} go together: the column "
                "that names the regions, and the value in it that marks the target."
            )
        table, sources = coded(formula, data, sources, ids, group)
        if group is not None:
            sources = OneMap(group, target, sources)
        return cls(table, None, w, sources, *arguments, **options)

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
        return self._finding + self._postscript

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
            learner, first = steps.start(target), steps.seed
            seeds = range(first, first + repeats)
            kept = [detect(learner, steps.detection, seed).kept for seed in seeds]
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
