"""A fit as a table: a frame of rows, LaTeX, HTML, and what maketables reads.

In each of them, users' text stays text.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...inputs.dataset import CONSTANT
from ...inputs.messages import p_number
from ...inputs.prediction.new_map import geometry_of
from ...inputs.tables.layout import key_column
from ...kernels.arrays import Array
from .record import FitRecord, Reportable
from .summary import coefficient_table, number, table_cells

if TYPE_CHECKING:
    from jinja2 import Environment

STARS_NOTE = "Stars: * p < 0.05, ** p < 0.01, *** p < 0.001."
NOTE_WIDTH = 80  # a longer line under a LaTeX table would widen it
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)
_NUMBER = re.compile(r"([(<]?)(-?\d+\.\d+)(?:e([+-]\d+))?(\)?)(\**)")
MEASURES = {
    "n": "Observations",
    "pr2": "Pseudo R-squared",
    "logll": "Log likelihood",
    "aic": "AIC",
    "schwarz": "Schwarz",
}


class Tabulated:
    """maketables' plug-in protocol, for whatever has `as_record`."""

    @property
    def __maketables_coef_table__(self: Reportable) -> pd.DataFrame:
        fit = self.as_record()
        table = coefficient_table(fit).set_axis(["b", "se", "t", "p"], axis=1)
        # pyfixest's and statsmodels' name, so that the constants share a row.
        table = table.rename(index={CONSTANT: "Intercept"})
        names = table.index.map(fit.parameter_name)
        table.index = names.where(~names.duplicated(), names + " (spatial)")
        margin = fit.inference.critical(0.95) * table["se"]
        return table.assign(ci95l=table["b"] - margin, ci95u=table["b"] + margin)

    @property
    def __maketables_depvar__(self: Reportable) -> str:
        return self.as_record().sample.name_y

    @property
    def __maketables_fixef_string__(self: Reportable) -> str | None:
        return "+".join(self.as_record().fixed_effects) or None

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "pseudo_r2"]

    def __maketables_stat__(self: Reportable, key: str) -> float | str | None:
        fit = self.as_record()
        if key == "se_type":
            return fit.inference.label or "iid"
        ours = {"N": "n", "pseudo_r2": "pr2", "ll": "logll", "bic": "schwarz"}
        return fit.measures.get(ours.get(key, key))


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
    return [estimate, number(error, decimals), f"{z:.2f}", p_number(p)]


def fit_html(fit: FitRecord) -> str:
    facts = {"Outcome": fit.sample.name_y} | measure_texts(fit.measures)
    return render("fit.html", fit=fit, facts=facts, coefficients=coefficient_table(fit))


@cache
def templates() -> "Environment":
    """The package's templates. They escape every value, and know `number`."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("spreg_ext.results.display"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, cells=table_cells, preview=preview)
    return environment


def preview(table: pd.DataFrame) -> pd.DataFrame:
    """What shows of a folded table: its first rows, and the spatial parameters."""
    spatial = table.index.map(str).str.fullmatch(r"(tau|eta|rho|lambda)( \(.*\))?")
    return table[(np.arange(len(table)) < 10) | spatial]


def render(template: str, **values: Any) -> str:
    return templates().get_template(template).render(**values)


def stars(p: float) -> str:
    return "*" * sum(bool(p < limit) for limit in (0.05, 0.01, 0.001))


def latex_text(text: object) -> str:
    """Text that LaTeX prints as it is."""
    escaped = " ".join(str(text).split()).translate(_LATEX)
    # After the end of a row, these two would be read as its options.
    return "{}" + escaped if escaped.startswith(("[", "*")) else escaped


def latex_table(
    blocks: Sequence[pd.DataFrame],
    notes: Sequence[str],
    caption: str | None,
    label: str | None,
) -> str:
    """Frames of text, under the first one's heading, with a rule between them."""
    first = blocks[0]
    width = first.shape[1] + 1
    lines = [rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}", r"\toprule"]
    lines.append(_row(map(latex_text, [first.index.name or "", *first.columns])))
    for block in blocks:
        lines.append(r"\midrule")
        for name, *cells in block.itertuples(name=None):
            lines.append(_row([latex_text(name), *map(_latex_number, cells)]))
    lines.append(r"\bottomrule")
    for note in notes:
        footer = rf"\footnotesize {latex_text(note)}"
        lines.append(_row([rf"\multicolumn{{{width}}}{{l}}{{{footer}}}"]))
    lines.append(r"\end{tabular}")
    if caption is not None or label is not None:
        head = [r"\begin{table}", r"\centering"]
        head.append(rf"\caption{{{latex_text(caption or '')}}}")
        if label is not None:
            key = re.sub(r"[^\w:./-]", "-", str(label))
            head.append(rf"\label{{{key}}}")
        lines = [*head, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_number(text: str) -> str:
    if not (match := _NUMBER.fullmatch(text)):
        return latex_text(text)
    opening, digits, power, closing, marks = match.groups()
    scale = rf" \times 10^{{{int(power)}}}" if power else ""
    raised = f"{{}}^{{{marks}}}" if marks else ""
    return f"${opening}{digits}{scale}{closing}{raised}$"
