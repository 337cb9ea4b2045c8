"""`GLM_Error`."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..exceptions import DataWarning, InputError, Note, option, warn
from ..inputs.dataset import Dataset
from ..inputs.messages import listing, require_choice
from ..inputs.options import Options, Settings, require_flag
from ..inputs.prediction.new_data import NewData, held_out
from ..inputs.prediction.new_map import Names, on_fitted_map
from ..inputs.prediction.new_rows import fitted_rows
from ..inputs.prediction.new_units import NewUnits
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..inputs.tables.table import Table, as_table
from ..kernels.arrays import Array, Mask
from ..kernels.glm.families import Family, Mixture, Name
from ..kernels.inference.moran import morans_i
from ..kernels.parallel import Progress, parallel_map, workers
from ..results.component import Fitted, pooled
from ..results.cross_validation import Scheme, deal
from ..results.diagnostics import Test, as_frame
from ..results.display.plots.common import PLOTS, Plots
from ..results.display.record import FitRecord, Section
from ..results.display.tables import row_frame
from ..results.estimates import require_level, squared_correlation
from ..results.fit import Fit
from ..results.inference import Inference
from . import words
from .estimator import CountEstimator
from .outcomes import Outcome, counts_of, prepare_counts
from .solution import CountSolution

ENDS = ("predicted", "std_err", "lower", "upper")
SIZE = "(size)"  # the column that carries new units' exposure or trials to their batch


class GLM_Error(Fit):
    """Counts, rates or yes-or-no outcomes over a spatial error process.

    The link is ``log(exposure) + X beta + u``, or the log odds ``X beta + u``, with
    ``u = lam W u + e``. The field u is integrated out by Laplace's method.

    Parameters
    ----------
    y : array_like
        The cases: whole numbers, or 0 and 1.
    x : array_like or DataFrame
        The regressors, without a constant.
    w : weights, list, dict, "auto" or None
        The matrix of the error process. Several are averaged with Akaike's weights,
        beside a model of independent effects. None gives that model alone.
    family : {"auto", "poisson", "negbin", "binomial"}
        "negbin" has the variance ``mu + mu**2 / theta``. "auto" is binomial with
        `trials` or for a 0/1 outcome without `exposure`, and otherwise Poisson.
    exposure, trials : str or array_like, optional
        The population at risk or the expected cases; or a binomial's number of
        tries. A column's name, or the numbers themselves, not their logarithms.
    slx_lags, slx_vars
        Durbin terms, as in :class:`ML_SARAR`. Each candidate lags x by its own matrix.
    n_jobs : int, optional
        Workers for the candidates.
    **options
        See :class:`~spreg_ext.inputs.options.Options`. With ``missing="drop"``, a
        unit whose outcome is empty stays on the map, and gets a smoothed rate.

    Attributes
    ----------
    betas : ndarray
        The constant, x, lagged x and lam, on the link's scale.
    sig2, theta : float
        The variance of e, and the negative binomial's dispersion; inf for the others.
    field : ndarray
        The mode of u.
    predy, predy_e : ndarray
        The smoothed cases, and those expected from the regressors alone.
    model_weights : Series
        The weight of each matrix, and of "independent".
    candidates : DataFrame
        A row a model: `weight`, `logll`, `aic`, `lam`, `sig2` and `theta`.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> nc = sx.datasets.nc_sids()
    >>> fit = sx.GLM_Error.from_formula(
    ...     "SID74 ~ I(NWBIR74 / BIR74)", nc, "queen", exposure="BIR74"
    ... )
    >>> fit.betas.round(2).ravel().tolist()
    [-6.85, 1.88, 0.25]

    References
    ----------
    Kristensen, K., Nielsen, A., Berg, C. W., Skaug, H. and Bell, B. M. (2016). TMB:
    automatic differentiation and Laplace approximation. *Journal of Statistical
    Software* 70(5).
    """

    _solution: CountSolution

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        *,
        family: Name | Literal["auto"] = "auto",
        exposure: Any = None,
        trials: Any = None,
        slx_lags: int = 0,
        slx_vars: Any = "All",
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        _refuse_combinations(options)
        settings = Settings.of(options, type(self))
        table = as_table(y, x, settings)
        outcome = Outcome.of(table, family, exposure, trials)
        size = exposure if trials is None else trials
        table = outcome.read(table, size, settings.align)
        if settings.missing == "raise":
            outcome.require_sizes(table, ~np.isnan(table.y))
        data = prepare_counts(table, w, settings)
        durbin = Durbin.of(data, next(iter(data.matrices), None), slx_lags, slx_vars)
        with workers(n_jobs):
            self._run(CountEstimator(outcome, DurbinTerms.of(data, durbin)), data)

    def _present(self, data: Dataset, inference: Inference) -> None:
        super()._present(data, inference)
        self.family, self.n = self._solution.outcome.family, int(self._known.sum())
        count = self._solution.parameter_count
        self.schwarz = float(np.log(self.n) * count - 2 * self.logll)
        excess = float(self.model_weights @ (1 / self.candidates["theta"]))
        self.theta = 1 / excess if excess else np.inf

    @property
    def candidates(self) -> pd.DataFrame:
        rows, several = {}, len(self.sample.matrices) > 1
        for c in self._solution.candidates:
            lagged = f" (x lagged by {c.durbin.matrix})" if c.durbin and several else ""
            found, name = c.estimate, c.matrix or words.INDEPENDENT + lagged
            aic = 2 * c.size - 2 * found.logll
            rows[name] = found.logll, aic, found.lam, found.sig2, found.family.theta
        table = pd.DataFrame(rows, ["logll", "aic", "lam", "sig2", "theta"]).T
        table.insert(0, "weight", self._solution.weights)
        return table.rename_axis("weights")

    @property
    def model_weights(self) -> pd.Series:
        return self.candidates["weight"]

    @property
    def field(self) -> Array:
        pairs = zip(self.components, self._solution.posteriors, strict=True)
        modes = np.sum([c.weight * p.field for c, p in pairs], axis=0)
        return self.sample.in_row_order(modes[:, None])

    @property
    def y(self) -> Array:
        return self.sample.table.y[:, None].copy()

    @property
    def pr2(self) -> float:
        return squared_correlation(self.y[self._known], self.predy[self._known])

    @property
    def pr2_e(self) -> float:
        return squared_correlation(self.y[self._known], self.predy_e[self._known])

    @property
    def doubts(self) -> list[str]:  # type: ignore[override]
        return []

    @property
    def finding(self) -> str:
        return words.finding(self._findings)

    def impacts(  # type: ignore[override]
        self,
        level: float = 0.95,
        *,
        scale: Literal["link", "ratio", "outcome"] = "link",
        **keywords: Any,
    ) -> pd.DataFrame:
        """What a rise of one in a regressor does, in its own unit and in the others.

        Parameters
        ----------
        scale : {"link", "ratio", "outcome"}
            "link" gives changes in the log rate or log odds. "ratio" gives rate ratios
            or odds ratios. "outcome" gives the mean slope of a unit's cases or, for a
            binomial, of its probability.
        level, **keywords
            As in :meth:`~spreg_ext.results.fit.Fit.impacts`, which has the columns.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> nc = sx.datasets.nc_sids().eval("tenths = 10 * NWBIR74 / BIR74")
        >>> fit = sx.GLM_Error.from_formula(
        ...     "SID74 ~ tenths", nc, "queen", exposure="BIR74"
        ... )
        >>> fit.impacts(scale="ratio")["total"].round(2).tolist()
        [1.21]
        """
        require_choice("scale", scale, ["link", "ratio", "outcome"])
        table = super().impacts(level, **keywords)
        if scale == "ratio":
            errors = table.filter(like="_se")
            with np.errstate(over="ignore"):
                table = np.exp(table)
            table[errors.columns] = errors * table.iloc[:, :3].to_numpy()
        if scale == "outcome":
            rate, cases = self._findings.rates["rate"], self.predy[self._known]
            table *= np.mean(rate * (1 - rate) if self.family == "binomial" else cases)
        return table

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Each unit's cases and rates, with the index and geometry of the data.

        Returns
        -------
        DataFrame or GeoDataFrame
            `observed`, `fitted` and `residuals`, in cases. Then, for one unit of
            exposure or one trial: `raw_rate`, the smoothed `rate`, `rate_lower` and
            `rate_upper`. `exceeds` is the probability that it is above the overall one.
        """
        require_level(level)
        rows = {"observed": self.y, "fitted": self.predy, "residuals": self.u}
        rows |= {name: v.to_numpy()[:, None] for name, v in self._rates(level).items()}
        return row_frame(replace(self.as_record(), rows=rows))

    def predict(  # type: ignore[override]
        self,
        x: Any = None,
        w: Any = None,
        y: Any = None,
        *,
        exposure: Any = None,
        trials: Any = None,
        interval: bool = False,
        level: float = 0.95,
        **keywords: Any,
    ) -> Any:
        """As :meth:`~spreg_ext.results.fit.Fit.predict`, in cases or as a probability.

        `exposure` or `trials` is read from the fit's column in `x`, unless it is given.
        An interval holds whole counts. For a 0/1 outcome, it is for the probability.
        """
        require_flag("interval", interval)
        require_level(level)
        solution = self._solution
        new = self._new_data(solution.matrices(), x, w, y, **keywords)
        table = self._sized(new.table, exposure, trials, w is None or x is None)
        if (keywords.get("missing") or self.sample.settings.missing) == "raise":
            solution.outcome.require_sizes(table)
        posteriors = solution.given(replace(new, table=table))
        y, size = table.y, np.asarray(table.exposure)
        wanted = (np.isnan(y) & ~np.isnan(size))[new.rows[:, 0]]
        rows, found = new.rows[wanted, 0], np.column_stack([y, 0 * y, y, y])
        cases = solution.cases(
            posteriors, wanted, size[rows], level if interval else None
        )
        found[rows, : cases.shape[1]] = cases
        return pd.DataFrame(found, table.labels, ENDS) if interval else found[:, :1]

    def predict_at(
        self,
        layer: Any,
        level: float = 0.95,
        *,
        exposure: Any = None,
        trials: Any = None,
    ) -> pd.DataFrame:
        """As :meth:`~spreg_ext.results.fit.Fit.predict_at`, but in cases."""
        if isinstance(layer, pd.DataFrame):
            blank = np.full(len(layer), np.nan)
            table = Table(blank, blank[:, None], self.name_y, (), layer.index, layer)
            table = self._sized(table, exposure, trials, is_old=False)
            layer = layer.assign(**{SIZE: table.exposure})
            if len(empty := layer.index[layer[SIZE].isna()]):
                name = self._solution.outcome.argument
                text = f"Left empty: rows {listing(empty)}, with no {name}."
                warn(Note("rows_left_empty", text), DataWarning)
        return super().predict_at(layer, level)

    def cross_validate(
        self,
        folds: int = 10,
        scheme: Scheme = "random",
        seed: int = 0,
        *,
        n_jobs: int | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """As :meth:`~spreg_ext.results.fit.Fit.cross_validate`.

        The frame also has the 95% interval, `lower` and `upper`, and `log_loss`: minus
        the log of the probability that the fit gave to what was observed.
        """
        require_choice("progress", progress, [None, "auto", True, False])
        data, labels = self.sample, deal(self.sample, folds, scheme, seed)[:, 0]
        shown = data.settings.progress if progress is None else progress
        held, work = [labels == i for i in range(folds)], self._estimator.held_out
        with workers(n_jobs):
            each = parallel_map(work, held, data, progress=shown, label="folds")
        table = pd.DataFrame(np.nan, data.table.labels, [*ENDS, "log_loss"])
        for rows, values in zip(held, each, strict=True):
            table.iloc[data.rows[rows, 0]] = values
        table.insert(0, "observed", data.table.y)
        return table.assign(fold=labels[np.argsort(data.rows[:, 0])])[self._known]

    def diagnostics(self, w: Any = None) -> pd.DataFrame:
        """Whether the leading model needs its field and its lambda.

        Moran's I is that of the Pearson residuals from the regressors alone, under `w`
        or the fit's own weights. It shows the pattern that the field has to explain.
        """
        data, solution = self.sample, self._solution
        best = solution.candidates[int(np.argmax(solution.weights))]
        (y, size), tests = counts_of(data.table, data.rows), []
        spread = self._prior.std(size)
        pearson = (y - size * self._prior.rate()) / np.where(spread > 0, spread, 1)
        matrices = data.matrices if w is None else on_fitted_map(data, w)
        for name, matrix in matrices.items():
            moran = morans_i(pearson[:, None], matrix)
            name = f"Moran's I without the field ({name})"
            tests.append(Test(name, moran.statistic, moran.p_value))
        # At sigma = 0, lambda is not identified. Two degrees of freedom are cautious.
        ratios = {"field": (best.plain_logll, 2 if best.matrix else 1)}
        for c in solution.candidates:
            if best.matrix and not c.matrix and c.durbin == best.durbin:
                ratios["lambda"] = c.estimate.logll, 1
        for name, (without, df) in ratios.items():
            ratio = 2 * max(best.estimate.logll - without, 0)
            tests.append(Test.chi_squared(f"Likelihood ratio ({name})", ratio, df))
        return as_frame(tests)

    def as_record(self) -> FitRecord:
        return replace(
            super().as_record(),
            notes=self.notes,
            reading=words.reading(self._findings, self.robust),
            ratio_of=self._findings.ratio_of,
        )

    def _interval_at(self, level: float, units: NewUnits) -> list[Array]:
        size, rows = units.frame[SIZE].to_numpy(), slice(len(self.sample.y), None)
        posteriors = self._solution.beside(self.sample, units)
        cases = self._solution.cases(posteriors, rows, size, level)
        return [cases[:, 0], cases[:, 2], cases[:, 3]]

    def _changes(self, level: float, moved: NewData) -> Array:
        """The link's changes, as cases from each unit's smoothed rate."""
        data, family = self.sample, Family(self.family == "binomial")
        rows = np.asarray(fitted_rows(data, moved.table, "auto"))[moved.rows[:, 0]]
        rates = np.full(len(data.given.y), np.nan)
        rates[data.kept] = self._findings.rates["rate"]
        size = np.asarray(data.given.exposure)[rows]
        now = np.asarray(self._sized(moved.table, None, None, is_old=True).exposure)
        if not np.allclose(now[moved.rows[:, 0]], size, atol=0, equal_nan=True):
            raise InputError(
                f"A scenario changes regressors, but {self._solution.outcome.column!r} "
                "differs too. Leave it as fitted, or predict with the new values."
            )
        before, ends = rates[rows, None], super()._changes(level, moved)[:-1]
        after = family.link(before) + ends
        # The units do not all err one way. The delta method tells how far they do, and
        # the sum's interval moves each unit by that share of its own.
        slopes = np.nan_to_num(family.derivatives(0 * size, size, after[:, 0])[1])
        each = []
        for c in self.components:
            pull, k = slopes @ c.design(moved.x, moved.matrices)[:, 0], len(c.beta)
            each.append((c.weight, pull @ c.beta, pull @ c.vm[:k, :k] @ pull))
        width = 2 * self.inference.critical(level) * pooled(each)[1]
        share = width / (slopes @ (ends[:, 2] - ends[:, 1]) or 1)
        jointly = family.rate(after[:, :1] + share * (ends - ends[:, :1])) - before
        cases = size[:, None] * (family.rate(after) - before)
        return np.vstack([cases, np.nansum(size[:, None] * jointly, axis=0)])

    def _sized(self, table: Table, exposure: Any, trials: Any, is_old: bool) -> Table:
        """New rows with their sizes: as given, by the fit's column, or as fitted."""
        outcome, given = self._solution.outcome, exposure if trials is None else trials
        Outcome.of(table, self.family, exposure, trials)  # refuses the wrong argument
        if given is None and table.data is not None and outcome.column in table.data:
            given = outcome.column
        if given is None and outcome.has_size:
            rows = fitted_rows(self.sample, table, "auto") if is_old else None
            if rows is None:
                name, column = outcome.argument, outcome.column
                remedy = f"Add the column {column!r}" if column else f"Pass {name}="
                raise InputError(f"The new rows need their {name}. {remedy}.")
            given = np.asarray(self.sample.given.exposure)[rows]
        return outcome.read(table, given)

    @property
    def _size(self) -> Array:
        return np.asarray(self.sample.table.exposure)

    @property
    def _known(self) -> Mask:
        return ~np.isnan(self.sample.table.y) & (self._size > 0)

    @cached_property
    def _prior(self) -> Mixture:
        """The links from the regressors alone."""
        data = self.sample
        new = held_out(data, np.ones(data.y.shape, bool), data)
        return self._solution.links(self._solution.given(new), with_beta=False)

    @cached_property
    def _fitted(self) -> Fitted:
        """The filtered residual is a unit's score over its standard deviation."""
        data, solution = self.sample, self._solution
        pairs = zip(self.components, solution.posteriors, strict=True)
        filtered = np.sum([c.weight * p.standardised for c, p in pairs], axis=0)
        size = self._size[data.rows]
        smoothed = size * solution.smoothed(data).rate()[:, None]
        reduced, none = size * self._prior.rate()[:, None], np.zeros(len(size))
        return Fitted(smoothed, reduced, filtered[:, None], none, none[:1])

    @property
    def _overall(self) -> float:
        y, size = counts_of(self.sample.table, self.sample.rows)
        return float(y.sum() / size.sum())

    def _rates(self, level: float) -> pd.DataFrame:
        data = self.sample
        links = self._solution.smoothed(data).take(np.argsort(data.rows[:, 0]))
        mean, spread = links.link()
        overall = Family(self.family == "binomial").link(self._overall)
        columns = {
            "raw_rate": data.table.y / np.where(self._known, self._size, np.nan),
            "rate": links.rate(),
            "rate_lower": links.rate_quantile((1 - level) / 2),
            "rate_upper": links.rate_quantile((1 + level) / 2),
            "exceeds": ndtr((mean - overall) / spread),
        }
        return pd.DataFrame(columns)

    @cached_property
    def _findings(self) -> words.Findings:
        outcome, rates = self._solution.outcome, self._rates(0.95)
        return words.Findings(
            self.sample, outcome, self._overall, rates, self.candidates
        )

    def _sections(self) -> list[Section]:
        return words.sections(
            self._findings, self.impacts(scale="ratio"), self.impacts(scale="outcome")
        )

    def _plots(self) -> Plots:
        shared = {kind: PLOTS[kind] for kind in ("coefficients", "impacts")}
        return shared | words.MAPS | {"residual_map": PLOTS["residual_map"]}

    def _absent_plots(self) -> dict[str, str]:
        absent = super()._absent_plots()
        if "fitted_map" in absent:
            absent["exceedance_map"] = absent["fitted_map"]
        return absent

    def _weight_names(self) -> tuple[Names, Names]:
        return {name: name for name in self.sample.matrices}, {}


def _refuse_combinations(options: Any) -> None:
    if options.keys() & {"unit", "time", "time_effects", "unbalanced", "dynamic"}:
        raise InputError(
            f"Panels of counts are not offered, so {option('unit=')} and "
            f"{option('time=')} do not apply. Fit one period, or the sum over periods."
        )
    if options.get("sample_weight") is not None:
        raise InputError(
            f"{option('sample_weight=')} does not apply to counts, whose size gives "
            f"their weight. Use {option('exposure=')} or {option('trials=')}."
        )
