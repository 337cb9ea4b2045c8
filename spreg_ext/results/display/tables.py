"""A fit as a frame of rows, as LaTeX and as HTML."""

from collections.abc import Mapping
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.prediction.new_map import geometry_of
from ...inputs.tables.layout import key_column
from ...kernels.arrays import Array
from .markup import NOTE_WIDTH, STARS_NOTE, latex_table, render, stars
from .record import FitRecord
from .summary import coefficient_table, number

MEASURES = {
    "n": "Observations",
    "pr2": "Pseudo R-squared",
    "logll": "Log likelihood",
    "aic": "AIC",
    "schwarz": "Schwarz",
}


def row_frame(fit: FitRecord) -> pd.DataFrame:
    """The per-row results, between the user's keys and the user's geometry."""
    table = fit.sample.table
    columns: dict[str, Any] = {}
    for name in (table.ids, table.unit, table.time):
        if name is not None and table.data is not None and name in table.data.columns:
            free = f"{name}_" if name in (*fit.rows, "geometry") else name
            columns[free] = key_column(table, name).to_numpy()
    columns |= {name: values[:, 0] for name, values in fit.rows.items()}
    frame = pd.DataFrame(columns, index=table.labels)
    if (geometry := geometry_of(table)) is None:
        return frame
    from geopandas import GeoDataFrame

    return GeoDataFrame(frame, geometry=geometry.array.copy())


def measure_texts(measures: Mapping[str, float]) -> dict[str, str]:
    """The measures that go under a table of coefficients, where they have a value."""
    texts = {name: measure_text(name, measures[key]) for key, name in MEASURES.items()}
    return {name: text for name, text in texts.items() if text}


def measure_text(name: str, value: float) -> str:
    if np.isnan(value):
        return ""
    if name == "Observations":
        return f"{value:.0f}"
    return f"{value:.3f}" if name == "Pseudo R-squared" else f"{value:.2f}"


def fit_latex(
    fit: FitRecord, caption: str | None, label: str | None, decimals: int
) -> str:
    table = fit.coefficients.set_index("var_names")
    headings = ["Coefficient", "Std. error", fit.inference.letter, "p"]
    rows = [_latex_cells(row, decimals) for row in table.to_numpy()]
    body = pd.DataFrame(rows, table.index, headings)
    below = pd.DataFrame({"Coefficient": measure_texts(fit.measures)}, columns=headings)
    blocks = [body.rename_axis(fit.sample.name_y), below.fillna("")]
    notes = [STARS_NOTE, *wrap(fit.inference.sentence, NOTE_WIDTH)]
    return latex_table(blocks, notes, caption, label)


def _latex_cells(row: Array, decimals: int) -> list[str]:
    value, error, z, p = row
    estimate = number(value, decimals) + stars(p)
    if np.isnan(z):
        return [estimate, "", "", ""]
    probability = "<0.001" if p < 0.001 else f"{p:.3f}"
    return [estimate, number(error, decimals), f"{z:.2f}", probability]


def fit_html(fit: FitRecord) -> str:
    facts = {"Outcome": fit.sample.name_y} | measure_texts(fit.measures)
    return render("fit.html", fit=fit, facts=facts, coefficients=coefficient_table(fit))
