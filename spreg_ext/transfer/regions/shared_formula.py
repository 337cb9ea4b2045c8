"""One formula over the frames of several regions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.formulas.formula import formula_table
from ...inputs.messages import require_column
from ...inputs.tables.frames import as_pandas, with_text_names
from ...inputs.tables.numeric import geometry_columns
from ...inputs.tables.table import Table


def coded(
    formula: str, data: pd.DataFrame, sources: Any, ids: str | None, group: str | None
) -> tuple[Table, Any]:
    """The table of `data`, and the sources with a table for each (frame, w).

    The frames are coded as one, so that they share their levels and centres.
    """
    data = with_text_names(as_pandas(data))
    frames = {
        name: frame
        for name, source in (sources.items() if isinstance(sources, Mapping) else ())
        if isinstance(source, tuple) and len(source) == 2
        if isinstance(frame := with_text_names(as_pandas(source[0])), pd.DataFrame)
    }
    if isinstance(data, pd.DataFrame):
        for role, key in {"ids=": ids, "group=": group}.items():
            if key is not None:
                require_column(key, _keys(data), role)
    if not frames or not isinstance(data, pd.DataFrame):
        # As `unit`, the group is left out of a formula's dot.
        table = formula_table(formula, data, ids=ids, unit=group)
        return replace(table, unit=None), sources

    columns = data.columns.drop(geometry_columns(data))
    parts = [f.loc[:, f.columns.isin(columns)] for f in (data, *frames.values())]
    stacked = pd.concat([pd.DataFrame(p) for p in parts if len(p)], ignore_index=True)
    ids_column, group_column = (key if key in columns else None for key in (ids, group))
    whole = formula_table(formula, stacked, ids=ids_column, unit=group_column)
    ends = np.cumsum([len(part) for part in parts])

    def table_of(frame: pd.DataFrame, end: int) -> Table:
        own = whole.take(np.arange(end - len(frame), end))
        key = ids if ids in _keys(frame) else None
        return replace(own, index=frame.index, data=frame, ids=key, unit=None)

    tables = dict(sources)
    for (name, frame), end in zip(frames.items(), ends[1:], strict=True):
        for column in whole.blanks:
            require_column(column, frame.columns, f"the source {name!r}")
        tables[name] = table_of(frame, end), None, sources[name][1]
    return table_of(data, ends[0]), tables


def _keys(frame: pd.DataFrame) -> list[Any]:
    return [*frame.columns, *(name for name in frame.index.names if name is not None)]
