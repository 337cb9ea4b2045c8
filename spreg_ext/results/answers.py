"""What a fit computes on request: impacts, predictions and tests."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..exceptions import InputError
from ..inputs.messages import require_choice
from ..inputs.options import (
    Align,
    Islands,
    Missing,
    Robust,
    Settings,
    require_flag,
)
from ..inputs.prediction.new_data import NewData, as_fitted, new_data
from ..inputs.prediction.new_map import Names, WeightsRequest, on_fitted_map
from ..inputs.prediction.new_units import NewUnits
from ..inputs.tables.columns import named_rows
from ..kernels.arrays import Array
from ..kernels.parallel import Progress, workers
from .cross_validation import Scheme, cross_validate, deal
from .diagnostics import (
    Test,
    as_frame,
    dependence_tests,
    serial_tests,
    shape_tests,
    term_tests,
    wald_test,
)
from .estimates import Estimates, require_level
from .impacts import Impacts
from .inference import Inference
from .new_units import predict_at
from .panels.backtest import calibration
from .panels.long_run import LongRunImpacts
from .panels.stability import Stability
from .prediction import interval_table, needed_matrices
from .scenario import changes, scenario_table
from .spillover_ratio import ratio_test


class Answers(Estimates):
    """The methods of a `Fit` that return numbers."""

    def with_errors(
        self,
        robust: Robust | None = None,
        *,
        cluster: Any = None,
        bandwidth: str | float | None = None,
    ) -> Self:
        """The same estimates with other standard errors, and no refit.

        Parameters
        ----------
        robust, cluster, bandwidth
            As in :class:`~spreg_ext.inputs.options.Options`. With none of them, the
            errors are the model's own.

        Returns
        -------
        Fit
            A new fit of the same class. This one is unchanged.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> by_town = fit.with_errors(robust="cluster", cluster="TOWN")
        >>> by_town.df_t, bool((by_town.betas == fit.betas).all())
        (91, True)
        """
        errors = {"robust": robust, "cluster": cluster, "bandwidth": bandwidth}
        settings = replace(self.sample.settings, **errors)  # type: ignore[arg-type]
        data, other = replace(self.sample, settings=settings), copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        other._present(data, Inference.of(data))
        return other

    def impacts(
        self,
        level: float = 0.95,
        *,
        horizon: Literal["short", "long"] = "short",
        contrasts: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """The mean change in the outcome when a regressor rises by one.

        The direct impact is on the unit where it rises, feedback included. The
        indirect impact is the sum over all other units.

        Parameters
        ----------
        level : float
            The coverage of the intervals.
        horizon : {"short", "long"}
            In a dynamic panel: the change in the same period, or the one at which
            the outcome settles if the rise lasts. Only a stable fit has the latter.
        contrasts : DataFrame, optional
            Changes of several regressors at once, such as a column and its square:
            a row a change, and a column for each regressor that moves.

        Returns
        -------
        DataFrame
            A row a regressor: `direct`, `indirect` and `total`, then each with
            `_se`, then each with `_lower` and `_upper`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> fit.impacts().loc["RM", ["direct", "indirect", "total"]].round(1).tolist()
        [7.3, 3.0, 10.3]
        """
        require_level(level)
        require_choice("horizon", horizon, ["short", "long"])
        if horizon == "long":
            found = self._long_run_of(contrasts)
        else:
            found = self._impacts if contrasts is None else self._impacts_of(contrasts)
        ends = found.intervals(level, self.inference.critical(level))
        table = pd.concat([found.table(), ends], axis=1)
        return table[~table.index.isin(self.sample.trend_names)]

    def predict(
        self,
        x: Any = None,
        w: Any = None,
        y: Any = None,
        *,
        m: Any = None,
        interval: bool = False,
        level: float = 0.95,
        ids: str | None = None,
        align: Align = "auto",
        missing: Missing | None = None,
        islands: Islands | None = None,
        calibrate: bool = False,
    ) -> Any:
        """Predict a scenario, a new map, new units among known ones, or a new period.

        Parameters
        ----------
        x : array_like or DataFrame, optional
            The regressors of all units, old and new; by default the fitted ones. A
            frame is read by column name, and coded by the fit's formula.
        w : weights, optional
            The weights among those units; a dict or a list where the fit had
            several. By default the fit's own, or on a new map its recipes.
        y : array_like or "data", optional
            The outcomes, with NaN where they are unknown. Known ones sharpen their
            neighbours' predictions, and come back as they are. After a fit from a
            formula, "data" reads them from the frame `x`.
        m : weights, optional
            The weights of the error process, where they differ from `w`.
        interval : bool
            Whether to return a frame with prediction intervals.
        level : float
            The coverage of the intervals.
        ids, align
            How rows meet the weights, as in fitting.
        missing : {"raise", "drop"}, optional
            By default as in the fit. "drop" gives NaN where a regressor is missing.
        islands : {"keep", "drop", "attach"}, optional
            What to do with a new map's islands; by default as in the fit.
        calibrate : bool
            For a panel's forecasts: widen the intervals until they would have held
            `level` of the outcomes from the last six origins. It takes six refits.

        Returns
        -------
        ndarray or DataFrame
            A column in the order of `x`, on the scale of the fitted outcome. With
            `interval`, a frame of `predicted`, `std_err`, `lower` and `upper`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> larger = tracts.assign(RM=tracts["RM"] + 1)
        >>> round(float((fit.predict(larger) - fit.predict()).mean()), 1)
        10.3
        >>> hidden = tracts.assign(CMEDV=tracts["CMEDV"].mask(tracts.index == 3))
        >>> fit.predict(hidden, y="data", interval=True).loc[3].round(1).tolist()
        [33.3, 4.0, 25.4, 41.2]
        """
        require_flag("interval", interval)
        require_level(level)
        require_flag("calibrate", calibrate)
        if calibrate and not interval:
            raise InputError(
                "calibrate=True widens intervals, so it needs interval=True."
            )
        needed = self._solution.matrices(interval or y is not None)
        new = self._new_data(needed, x, w, y, m, ids, align, missing, islands)
        mean, error = self._solution.predict(self.sample, new, interval)
        if not interval:
            return mean[:, None]
        df = self._solution.residual_df(self.sample)
        if calibrate:
            error = error * calibration(self._estimator, self.sample, new, level, df)
        return interval_table(mean, error, df, level, new.table.labels)

    def predict_at(self, layer: Any, level: float = 0.95) -> pd.DataFrame:
        """Predict new units that lie among the fitted ones, such as unsold homes.

        Each is linked to its nearest fitted units, whose outcomes are known, and never
        to another new unit. So its value does not depend on the rest of the layer.

        Parameters
        ----------
        layer : GeoDataFrame
            Points or polygons in any CRS, with the regressors' columns. A row with an
            empty cell, an unseen category or no shape is named and left empty.
        level : float
            The coverage of the intervals.

        Returns
        -------
        GeoDataFrame
            The layer's index and geometry. `predicted`, `lower` and `upper` are in the
            outcome's own units: after ``log(price)``, `predicted` is the median price.
            `beyond_range` marks rows outside the fitted range of a regressor, or far
            from the fitted map.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("log(CMEDV) ~ RM", tracts[1:], "knn:6")
        >>> found = fit.predict_at(tracts[:1])
        >>> list(found)
        ['predicted', 'lower', 'upper', 'beyond_range', 'geometry']
        >>> bool(found["lower"][0] < tracts["CMEDV"][0] < found["upper"][0])
        True
        """
        require_level(level)
        return predict_at(self.sample, layer, partial(self._interval_at, level))

    def _interval_at(self, level: float, units: NewUnits) -> Sequence[Array]:
        """A batch's predictions and the two ends of their intervals."""
        mean, error = self._solution.predict_at(self.sample, units)
        df = self._solution.residual_df(self.sample)
        margin = error * stdtrit(df, (1 + level) / 2)
        return mean, mean - margin, mean + margin

    def scenario(self, changed: Any, level: float = 0.95) -> pd.DataFrame:
        """How every unit's outcome would change if some regressors did.

        Parameters
        ----------
        changed : DataFrame or array_like
            The fitted rows, with other values in some cells. The formula is applied
            again, so logs, squares and interactions follow. In a dynamic panel, a
            change carries over into later periods.
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame or GeoDataFrame
            `change`, `lower` and `upper` on the model's scale, and `changed`, which
            marks the rows whose own regressors differ. A log outcome adds `percent`,
            `percent_lower` and `percent_upper`. `attrs` holds the `sum` of the changes,
            with `sum_lower` and `sum_upper`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> found = fit.scenario(tracts.assign(RM=tracts["RM"] + 1))
        >>> round(float(found["change"].mean()), 1)  # the total impact
        10.3
        """
        require_level(level)
        labels = self.sample.given.labels
        if isinstance(changed, pd.DataFrame) and len(changed) > len(labels):
            # A transfer's target is one part of the map that it was given.
            is_part = changed.index.is_unique and labels.isin(changed.index).all()
            changed = changed.loc[labels] if is_part else changed
        models = *self.components, *self._solution.encompassing
        new = self._new_data(needed_matrices(models, with_errors=False), changed)
        before = as_fitted(self.sample, new)
        return scenario_table(self.sample, new, before, partial(self._changes, level))

    def _changes(self, level: float, moved: NewData) -> Array:
        groups = self._reported, self._solution.encompassing
        return changes(groups, moved, level, self.inference.critical(level))

    def _new_data(
        self,
        needed: tuple[str, ...],
        x: Any = None,
        w: Any = None,
        y: Any = None,
        m: Any = None,
        ids: str | None = None,
        align: Align = "auto",
        missing: Missing | None = None,
        islands: Islands | None = None,
    ) -> NewData:
        """The input of `predict`, checked, with the matrices that are `needed`."""
        own = self.sample.settings
        settings = Settings(
            align=align, missing=missing or own.missing, islands=islands or own.islands
        )
        weights = WeightsRequest.of(self.sample, w, m, self._weight_names(), needed)
        return new_data(self.sample, x, y, weights, settings, ids)

    def cross_validate(
        self,
        folds: int = 10,
        scheme: Scheme = "random",
        seed: int = 0,
        *,
        n_jobs: int | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Predict each row from a fit that has not seen it.

        Each fold repeats every choice that the model made. Its units are predicted
        from their known neighbours; a panel holds out whole periods.

        Parameters
        ----------
        folds : int
            A panel has at most one for each period.
        scheme : {"random", "blocks"}
            Scattered units, as when filling gaps; or compact blocks, as when
            predicting a new area. In a panel, blocks are runs of periods.
        seed : int
            With one seed, all fits of an outcome have the same folds.
        n_jobs, progress : optional
            Workers for the folds, and whether to show a bar.

        Returns
        -------
        DataFrame
            `observed`, `predicted`, `std_err` and `fold`, in the order of the data.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> held = fit.cross_validate(5)
        >>> round(float((held["observed"] - held["predicted"]).std()))
        4
        """
        require_choice("progress", progress, [None, "auto", True, False])
        shown = self.sample.settings.progress if progress is None else progress
        labels = deal(self.sample, folds, scheme, seed)
        with workers(n_jobs):
            return cross_validate(self._estimator, self.sample, labels, shown)

    def diagnostics(self, w: Any = None) -> pd.DataFrame:
        """Tests of the residuals and of the spatial terms, where each is valid.

        Parameters
        ----------
        w : weights, dict or list, optional
            The weights under which to look for dependence that the model missed.
            By default the fit's own.

        Returns
        -------
        DataFrame
            The columns `test`, `statistic`, `p_value` and `df`. Tests that cannot be
            computed come last, with the reason and no numbers.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + CRIM", tracts, "queen")
        >>> fit.diagnostics()["test"].head(3).tolist()
        ["Moran's I", 'Breusch-Pagan (heteroskedasticity)', 'Jarque-Bera (normality)']
        """
        matrices = self.sample.matrices if w is None else on_fitted_map(self.sample, w)
        morans, absent_terms = dependence_tests(self, matrices)
        in_time = serial_tests(self)
        in_time += [self._stability.test] if self.sample.dynamic else []
        ratio = [self._ratio] if self._ratio else []
        return as_frame([*morans, *self._tests(), *ratio, *absent_terms, *in_time])

    def wald(self, *terms: str | Sequence[str]) -> pd.Series:
        """Test that some coefficients are all zero, under the fit's standard errors.

        Parameters
        ----------
        *terms : str or list of str
            Names from `name_x`, or terms of the formula. In ``y ~ x + C(region):x``,
            the term ``"C(region):x"`` tests that the regions share one slope.

        Returns
        -------
        Series
            `test`, `statistic`, `p_value` and `df`, as in a row of `diagnostics`.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> tracts = sx.datasets.boston()
        >>> fit = sx.ML_SARAR.from_formula("CMEDV ~ RM + C(RAD):RM", tracts, "queen")
        >>> int(fit.wald("C(RAD):RM")["df"])
        8
        """
        names = [name for t in terms for name in ([t] if isinstance(t, str) else t)]
        at = named_rows(self.sample, self.name_x, names)
        name, vm = f"Wald ({', '.join(names)} = 0)", self.vm[np.ix_(at, at)]
        test = wald_test(name, self.betas[at, 0], vm, self.inference)
        if np.isnan(test.p_value):
            raise InputError(f"{name} cannot be computed, since {test.obstacle}.")
        return as_frame([test]).iloc[0].rename(None)

    def _tests(self) -> list[Test]:
        """The diagnostics that need no weights to be named."""
        return [*shape_tests(self), *term_tests(self)]

    def _weight_names(self) -> tuple[Names, Names]:
        """For `w` and for `m`: the user's name of each matrix, and its key."""
        errors = {name for c in self.components for name in c.errors}
        lags = {name for c in self.components for name in c.lags}
        keys = [key for key in self.sample.matrices if key != "test_w"]
        return (
            {key: key for key in keys if key in lags or key not in errors},
            {key: key for key in keys if key in errors},
        )

    @cached_property
    def _ratio(self) -> Test | None:
        """The test of a lag model's one ratio of spillover to direct effect."""
        return ratio_test(self.sample, self._main)

    @cached_property
    def _impacts(self) -> Impacts:
        return self._impacts_of(None)

    def _impacts_of(self, contrasts: pd.DataFrame | None) -> Impacts:
        wider = self._solution.encompassing
        return Impacts(self.sample, self._reported, wider, contrasts)

    def _long_run_of(self, contrasts: pd.DataFrame | None) -> Impacts:
        if not self.sample.dynamic:
            raise InputError(
                "horizon='long' needs a panel that was fitted with dynamic='time' or "
                "'both'. In this model, the whole impact comes at once."
            )
        if not self._stability.is_stable:
            raise InputError(f"{self._stability.sentence} Use horizon='short'.")
        wider = self._solution.encompassing
        return LongRunImpacts(self.sample, self._reported, wider, contrasts)

    @cached_property
    def _stability(self) -> Stability:
        return Stability.of(self.sample, self._reported, self.inference)
