"""A fit as a frame of rows, as LaTeX and as HTML."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...inputs.prediction.new_map import geometry_of
from ...inputs.tables.layout import key_column
from ...kernels.arrays import Array
from .markup import STARS_NOTE, latex_table, render, stars
from .summary import coefficient_table, number

if TYPE_CHECKING:
    from ..fit import Fit


def row_frame(fit: "Fit") -> pd.DataFrame:
    """The per-row results, between the user's keys and the user's geometry."""
    table = fit.sample.table
    results = {
        "observed": fit.y,
        "fitted": fit.predy,
        "residuals": fit.u,
        "reduced": fit.predy_e,
        "filtered": fit.e_filtered,
    }
    columns: dict[str, Any] = {}
    for name in (table.ids, table.unit, table.time):
        if name is not None and table.data is not None and name in table.data.columns:
            free = f"{name}_" if name in (*results, "geometry") else name
            columns[free] = key_column(table, name).to_numpy()
    columns |= {name: values[:, 0] for name, values in results.items()}
    frame = pd.DataFrame(columns, index=table.labels)
    if (geometry := geometry_of(table)) is None:
        return frame
    from geopandas import GeoDataFrame

    return GeoDataFrame(frame, geometry=geometry.array.copy())


def measures(fit: Any) -> dict[str, float]:
    """The measures that go under a table of coefficients."""
    return {
        "Observations": fit.n,
        "Pseudo R-squared": fit.pr2,
        "Log likelihood": fit.logll,
        "AIC": fit.aic,
        "Schwarz": fit.schwarz,
    }


def measure_text(name: str, value: float) -> str:
    if np.isnan(value):
        return ""
    if name == "Observations":
        return f"{value:.0f}"
    return f"{value:.3f}" if name == "Pseudo R-squared" else f"{value:.2f}"


def fit_latex(fit: "Fit", caption: str | None, label: str | None, decimals: int) -> str:
    table = fit._listed().set_index("var_names")
    headings = ["Coefficient", "Std. error", "z", "p"]
    rows = [_latex_cells(row, decimals) for row in table.to_numpy()]
    body = pd.DataFrame(rows, table.index, headings)
    below = pd.DataFrame("", list(measures(fit)), headings)
    below["Coefficient"] = [measure_text(*pair) for pair in measures(fit).items()]
    blocks = [body.rename_axis(fit.name_y), below[below["Coefficient"] != ""]]
    return latex_table(blocks, STARS_NOTE, caption, label)


def _latex_cells(row: Array, decimals: int) -> list[str]:
    value, error, z, p = row
    estimate = number(value, decimals) + stars(p)
    if np.isnan(z):
        return [estimate, "", "", ""]
    probability = "<0.001" if p < 0.001 else f"{p:.3f}"
    return [estimate, number(error, decimals), f"{z:.2f}", probability]


def fit_html(fit: "Fit") -> str:
    facts = {name: measure_text(name, value) for name, value in measures(fit).items()}
    return render(
        "fit.html",
        fit=fit,
        facts={"Outcome": fit.name_y} | {k: text for k, text in facts.items() if text},
        coefficients=coefficient_table(fit),
        sections=fit._all_sections(),
    )
