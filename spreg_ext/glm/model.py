"""`GLM_Error`."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..averaging.automatic import automatic_recipes
from ..exceptions import InputError, SpregExtWarning, option
from ..inputs.dataset import Dataset, prepare
from ..inputs.formulas.formula import without_lost_levels
from ..inputs.messages import listing, require_choice
from ..inputs.options import Options, Settings, require_flag
from ..inputs.prediction.new_data import held_out
from ..inputs.prediction.new_map import Names, on_fitted_map
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..inputs.tables.table import Table, as_table
from ..inputs.weights.loading import named_weights
from ..kernels.arrays import Array, Indices, Mask
from ..kernels.glm.families import Family, Mixture, Name
from ..kernels.inference.moran import morans_i
from ..kernels.parallel import Progress, parallel_map, workers
from ..kernels.process import quiet
from ..results.component import Fitted
from ..results.cross_validation import Scheme, deal
from ..results.diagnostics import Test, as_frame
from ..results.display.plots.common import PLOTS, Plots
from ..results.display.record import FitRecord, Section
from ..results.display.tables import row_frame
from ..results.estimates import require_level, squared_correlation
from ..results.fit import Fit
from ..results.inference import Inference
from . import outcomes, words
from .estimator import CountEstimator, CountSolution, counts_of

ENDS = ("predicted", "std_err", "lower", "upper")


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
    [-6.85, 1.88, 0.29]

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
        self.family = outcomes.choose_family(family, table.y, exposure, trials)
        given = exposure if trials is None else trials
        self._has_size = given is not None
        name = given if isinstance(given, str) else getattr(given, "name", None)
        self._size_name = name if isinstance(name, str) else None
        size = outcomes.read_sizes(table, given, self.family, settings.align)
        outcomes.require_counts(table, size, self.family, self._has_size)
        if settings.missing == "raise":
            outcomes.require_sizes(table, size, self.family)
        data = _dataset(replace(table, exposure=size), w, settings)
        durbin = Durbin.of(data, next(iter(data.matrices), None), slx_lags, slx_vars)
        with workers(n_jobs):
            self._run(CountEstimator(self.family, DurbinTerms.of(data, durbin)), data)

    def _present(self, data: Dataset, inference: Inference) -> None:
        super()._present(data, inference)
        solution, size = self._solution, counts_of(data.table, data.rows)[1]
        self.n = int(np.count_nonzero(size))
        self.schwarz = float(
            -2 * self.logll + np.log(self.n) * solution.parameter_count
        )
        thetas = np.array([c.estimate.family.theta for c in solution.candidates])
        excess = float(solution.weights @ (1 / thetas))
        self.theta = 1 / excess if excess else np.inf

    @property
    def candidates(self) -> pd.DataFrame:
        rows, several = {}, len(self.sample.matrices) > 1
        for weight, c in zip(
            self._solution.weights, self._solution.candidates, strict=True
        ):
            lagged = f" (x lagged by {c.durbin.matrix})" if c.durbin and several else ""
            found, name = c.estimate, c.matrix or words.INDEPENDENT + lagged
            aic = 2 * c.size - 2 * found.logll
            rows[name] = (
                weight,
                found.logll,
                aic,
                found.lam,
                found.sig2,
                found.family.theta,
            )
        columns = ["weight", "logll", "aic", "lam", "sig2", "theta"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(
            "weights"
        )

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
        rows |= {
            name: column.to_numpy()[:, None]
            for name, column in self._rates(level).items()
        }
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
        new = self._new_data(self._solution.matrices(), x, w, y, **keywords)
        size = self._sizes(new.table, exposure, trials, w is None or x is None)
        outcomes.require_counts(new.table, size, self.family, self._has_size)
        if (keywords.get("missing") or self.sample.settings.missing) == "raise":
            outcomes.require_sizes(
                replace(new.table, y=np.zeros(len(size))), size, self.family
            )
        new = replace(new, table=replace(new.table, exposure=size))
        posteriors, y = self._solution.given(new), new.table.y
        wanted = np.isnan(y[new.rows[:, 0]]) & ~np.isnan(size[new.rows[:, 0]])
        rows, found = new.rows[wanted, 0], np.column_stack([y, 0 * y, y, y])
        ends = self._ends(
            self._solution, posteriors, wanted, size[rows], interval and level
        )
        found[rows, : ends.shape[1]] = ends
        return pd.DataFrame(found, new.table.labels, ENDS) if interval else found[:, :1]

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
        data, labels = self.sample, deal(self.sample, folds, scheme, seed)
        shown = data.settings.progress if progress is None else progress
        labels = labels[np.argsort(data.rows[:, 0]), 0]
        found = np.full((len(labels), len(ENDS) + 1), np.nan)
        with workers(n_jobs):
            each = parallel_map(
                self._fold, range(folds), labels, progress=shown, label="folds"
            )
        for rows, values in each:
            found[rows] = values
        table = pd.DataFrame(found, data.table.labels, [*ENDS, "log_loss"])
        table.insert(0, "observed", data.table.y)
        return table.assign(fold=labels)[self._known]

    def _fold(self, fold: int, labels: Indices) -> tuple[Indices, Array]:
        """Held units stay on the map without an outcome, so the fit predicts them."""
        data, table = self.sample, self.sample.table
        hidden = replace(table, y=np.where(labels == fold, np.nan, table.y))
        part = replace(
            data, table=hidden, settings=replace(data.settings, progress=False)
        )
        try:
            with quiet(SpregExtWarning):
                solution = replace(self._estimator, is_fold=True).fit(part)
        except InputError as error:
            raise InputError(
                f"The model cannot be fitted without fold {fold}. {error}"
            ) from error
        held = labels[data.rows[:, 0]] == fold
        y, size = (values[held] for values in counts_of(table, data.rows))
        loss = -solution.links(solution.posteriors).take(held).log_density(y, size)
        ends = self._ends(solution, solution.posteriors, held, size, 0.95)
        return data.rows[held, 0], np.column_stack([ends, loss])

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
        if best.matrix:
            flat = (
                c
                for c in solution.candidates
                if not c.matrix and c.durbin == best.durbin
            )
            ratios["lambda"] = next(flat).estimate.logll, 1
        for name, (without, df) in ratios.items():
            ratio = 2 * max(best.estimate.logll - without, 0)
            tests.append(Test.chi_squared(f"Likelihood ratio ({name})", ratio, df))
        return as_frame(tests)

    def as_record(self) -> FitRecord:
        record = super().as_record()
        notes = [*self.notes]
        return replace(
            record, notes=notes, reading=words.reading(self._findings, self.robust)
        )

    def _sizes(
        self, table: Table, exposure: Any, trials: Any, is_same_map: bool
    ) -> Array:
        """New rows' exposure or trials: as given, by the fit's column, or as fitted."""
        outcomes.choose_family(self.family, table.y, exposure, trials)
        given, name = exposure if trials is None else trials, self._size_name
        if given is None and table.data is not None and name in table.data.columns:
            given = name
        if given is None and self._has_size:
            for fitted in (self.sample.table, self.sample.given):
                if is_same_map and table.labels.equals(fitted.labels):
                    return np.array(fitted.exposure)
            argument = outcomes.size_argument(self.family)
            column = f"Add the column {name!r}, or pass" if name else "Pass"
            raise InputError(
                f"The new rows need their {argument}. {column} {argument}=."
            )
        return outcomes.read_sizes(table, given, self.family)

    def _ends(
        self,
        solution: CountSolution,
        posteriors: Any,
        rows: Any,
        size: Array,
        level: float,
    ) -> Array:
        """The columns ENDS for these rows; or the first alone, if there is no level."""
        mean = size * solution.links(posteriors, with_beta=False).take(rows).rate()
        if not level:
            return mean[:, None]
        links, tails = (
            solution.links(posteriors).take(rows),
            ((1 - level) / 2, (1 + level) / 2),
        )
        if self.family == "binomial" and not self._has_size:
            ends = [links.rate_quantile(tail) for tail in tails]
        else:
            ends = [links.quantile(tail, size) for tail in tails]
        return np.column_stack([mean, links.std(size), *ends])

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
        size, filtered = self._size[data.rows], np.zeros(len(data.y))
        for c, p in zip(self.components, solution.posteriors, strict=True):
            variance = p.h * (1 - p.h * p.variance)
            filtered += (
                c.weight * p.residuals / np.sqrt(np.where(variance > 0, variance, 1))
            )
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
        size = self._size_name or outcomes.size_argument(self.family)
        return words.Findings(
            self.sample,
            self.family,
            size=size if self._has_size else "",
            overall=self._overall,
            rates=self._rates(0.95),
            candidates=self.candidates,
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


def _coded_everywhere(table: Table) -> Table:
    """A formula leaves x blank where the outcome is. Only unseen levels stay so."""
    if table.coding is None or table.data is None:
        return table
    wanted = np.ones(len(table.y), bool)
    for name in table.coding.variables:
        if levels := table.coding.levels(name):
            wanted &= table.data[name].isin(levels).to_numpy()
    x = table.coding.apply(table.data, wanted)
    return replace(table, x=np.where(np.isnan(table.x), x, table.x))


def _dataset(table: Table, w: Any, settings: Settings) -> Dataset:
    """Units with an empty outcome stay on the map: only `table.y` keeps their NaN."""
    assert table.exposure is not None
    y, empty = table.y, np.isnan(table.y + table.exposure)
    if settings.missing == "drop" and 0 < empty.sum() < len(y):
        table = _coded_everywhere(without_lost_levels(table, np.flatnonzero(~empty)))
        table = replace(table, y=np.where(empty, y[~empty].mean(), y))
    if isinstance(w, str) and w == "auto":
        w = automatic_recipes(table, settings, False)
    weights = {name: m for name, m in named_weights(w).items() if m is not None}
    if len(weights) > 1:
        settings = replace(settings, name_w=settings.name_w or ", ".join(weights))
    data = prepare(table, None, weights, settings, lagged=())
    data = replace(data, table=replace(data.table, y=y[data.kept]))
    if data.full:
        data = replace(
            data, full=replace(data.full, table=replace(data.full.table, y=y))
        )
    if (rows := empty[data.kept]).any():
        note = (
            f"{rows.sum():,} of {len(rows):,} units have no outcome, and stay on the "
            f"map to be predicted: {listing(data.table.labels[rows])}."
        )
        data = replace(data, notes=(*data.notes, note))
    return data
