"""Tables as HTML and LaTeX, in which users' text stays text."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .summary import number, table_cells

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
