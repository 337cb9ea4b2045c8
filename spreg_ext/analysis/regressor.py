"""`SpatialRegressor`: the mix of `analyze`, as a scikit-learn estimator."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from ..exceptions import DataWarning, InputError, SpregExtWarning, warn
from ..inputs.messages import listing, require_column
from ..inputs.options import require_count
from ..inputs.tables.frames import shapes_of
from ..inputs.tables.numeric import as_numbers
from ..kernels.arrays import Array
from ..kernels.parallel import workers
from ..kernels.process import quiet
from ..kernels.solvers.projection import span
from ..results.estimates import require_level
from ..results.new_units import predict_at
from .model import average_of
from .prediction.mix import Mix
from .question import Question


class SpatialRegressor(RegressorMixin, BaseEstimator):
    """Predict from regressors and from the known outcomes nearby, in scikit-learn.

    It fits the mix of :func:`analyze`, and predicts as `predict_at` does: each new unit
    from the fitted units around it, whatever else is in its batch.

    `X` is a GeoDataFrame, or any table with one column of shapely geometries, such as a
    `ColumnTransformer` passes through. The other columns are the regressors. Text and
    categories become dummies, and a column that the others explain is not used.

    Parameters
    ----------
    w : "auto", str or list of str
        Recipes for the candidate weights, such as ``"knn:8"``.
    seed : int
        For the folds, the Bayes estimates and the trees.
    n_jobs : int, optional
        Workers for the candidates and the folds.

    Attributes
    ----------
    table_ : DataFrame
        Each member's cross-validated error and its weight, as `Analysis.table`.
    notes_ : list of str
        The members and the columns that were left out.
    n_features_in_, feature_names_in_
        The columns of `X`, the geometry included.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> counties = sx.datasets.turnout().query("STATE == 'IA'")
    >>> X, y = counties[["pc_college", "geometry"]], counties["pc_turnout"]
    >>> model = sx.SpatialRegressor("knn:6").fit(X[5:], y[5:])
    >>> model.predict(X[:5]).shape
    (5,)

    References
    ----------
    Breiman, L. (1996). Stacked regressions. Machine Learning 24, 49-64.
    """

    def __init__(
        self, w: Any = "auto", seed: int = 0, n_jobs: int | None = None
    ) -> None:
        self.w, self.seed, self.n_jobs = w, seed, n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Rows match by position. A row's error has the variance sigma^2 / weight."""
        require_count("seed", self.seed)
        table, shapes = _split(X)
        outcome = as_numbers(np.asarray(y), "y")
        if outcome.shape != (len(table), 1) or not np.isfinite(outcome).all():
            raise InputError(
                f"y needs one finite number for each of the {len(table):,} rows of X; "
                f"got the shape {np.shape(y)}, with {np.sum(~np.isfinite(outcome)):,} "
                "missing or infinite."
            )
        dummies = _dummies(table)
        x = dummies.to_numpy()
        used = np.sort(span((x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 0))[2])
        data = _layer(x[:, used], shapes).assign(y=outcome[:, 0])
        formula = "y ~ " + " + ".join(["1", *data.columns[: len(used)]])
        weights = None if sample_weight is None else np.asarray(sample_weight)
        question = Question.of(formula, data, self.w, {}, {"sample_weight": weights})
        with workers(self.n_jobs), quiet(SpregExtWarning):
            self._mix = Mix.of(average_of(question)[1], self.seed)
        self._columns, self._dummies, self._used = table.columns, dummies.columns, used
        self.table_ = self._mix.table.rename_axis("model")
        self.notes_ = list(self._mix.notes)
        if len(unused := dummies.columns.delete(used)):
            self.notes_.append(f"The other columns explain {listing(unused)}.")
        self.n_features_in_ = table.shape[1] + 1
        if isinstance(X, pd.DataFrame):
            self.feature_names_in_ = X.columns.to_numpy(object)
        return self

    def predict(self, X: Any) -> Array:
        """The prediction for each row of `X`."""
        return self.predict_interval(X)["predicted"].to_numpy()

    def predict_interval(self, X: Any, level: float = 0.95) -> pd.DataFrame:
        """`predicted`, `lower`, `upper` and `beyond_range`, as in `predict_at`."""
        check_is_fitted(self)
        require_level(level)
        table, shapes = _split(X)
        for name in self._columns:
            require_column(name, table.columns, "the fit's regressors")
        dummies = _dummies(table[self._columns])
        if len(unseen := dummies.columns[dummies.any()].difference(self._dummies)):
            warn(
                f"The fit did not see {listing(unseen)}, so those rows are predicted "
                "as the base category.",
                DataWarning,
            )
        x = dummies.reindex(columns=self._dummies, fill_value=0.0).to_numpy()
        layer, mix = _layer(x[:, self._used], shapes), self._mix
        with workers(self.n_jobs):
            found = predict_at(mix.data, layer, partial(mix.interval_at, level))
        return found.set_axis(table.index)


def _split(X: Any) -> tuple[pd.DataFrame, GeoSeries]:
    """The regressors and the geometry."""
    table = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)
    names = [n for n, c in table.items() if len(c) and shapely.is_geometry(c.iloc[0])]
    if not names:
        raise InputError(
            "X needs a column of points or polygons, as a GeoDataFrame has. In a "
            "Pipeline, let a ColumnTransformer pass it through."
        )
    shapes = shapes_of(table)
    shapes = GeoSeries(table[names[0]].array if shapes is None else shapes)
    rest = pd.DataFrame(table.drop(columns=names)).infer_objects().rename(columns=str)
    return rest, shapes.reset_index(drop=True)


def _dummies(table: pd.DataFrame) -> pd.DataFrame:
    """The regressors as finite numbers, with a column for each category."""
    if len(
        gaps := table.columns[table.isna().any() | table.isin([np.inf, -np.inf]).any()]
    ):
        raise InputError(
            f"X has missing or infinite values in {listing(gaps)}. Impute them first, "
            "or drop those rows."
        )
    if not table.shape[1]:
        return table
    coded = pd.get_dummies(table, prefix_sep="=")
    return pd.DataFrame(as_numbers(coded, "X"), table.index, coded.columns)


def _layer(x: Array, shapes: GeoSeries) -> GeoDataFrame:
    """With names that a formula can hold, whatever the user's are."""
    names = [f"x{j}" for j in range(x.shape[1])]
    return GeoDataFrame(pd.DataFrame(x, columns=names), geometry=shapes)
