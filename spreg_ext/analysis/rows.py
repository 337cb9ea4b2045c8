"""Every row of the data, with its fit or its prediction."""

import numpy as np
import pandas as pd

from ..inputs.prediction.new_map import geometry_of
from ..inputs.tables.layout import key_column
from ..kernels.arrays import Indices
from ..results.fit import Fit
from .prediction.mix import Mix
from .question import Question

LEVEL = 0.95


def row_table(
    question: Question, fit: Fit, rows: Indices, average: Fit, mix: Mix
) -> pd.DataFrame:
    """`rows` are the positions in the data of the fit's own."""
    table, data = question.table, question.data
    assert table.coding is not None
    observed, fitted = table.coding.outcome(data), np.full(len(data), np.nan)
    fitted[rows] = fit.predy[:, 0]
    keys = [key for key in (table.ids, table.unit, table.time) if key in data.columns]
    columns = {key: key_column(table, key).to_numpy() for key in keys if key}
    columns |= {"observed": observed, "fitted": fitted, "residuals": observed - fitted}
    frame = pd.DataFrame(columns, data.index)
    ends = ["predicted", "lower", "upper"]
    frame[ends] = np.nan
    if (empty := np.isnan(observed)).any():
        x = _with_known_levels(question)
        new = average._new_data(mix.needs, x, y="data", missing="drop")
        frame.loc[empty, ends] = mix.predict(new, LEVEL)[ends].to_numpy()[empty]
    if (geometry := geometry_of(table)) is None:
        return frame
    from geopandas import GeoDataFrame

    return GeoDataFrame(frame, geometry=geometry.array.copy())


def _with_known_levels(question: Question) -> pd.DataFrame:
    """A category that no fitted row has cannot be predicted, and counts as blank."""
    coding, data = question.table.coding, question.data.copy(deep=False)
    assert coding is not None
    for name in coding.variables:
        if levels := coding.levels(name):
            data[name] = data[name].where(data[name].isin(levels))
    return data
