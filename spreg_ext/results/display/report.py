"""A fit as one HTML page that needs no other file."""

import base64
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from inspect import getdoc
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ...exceptions import FallbackWarning, InputError, warn
from .markup import render
from .plots.common import Plots
from .plots.style import new_axes
from .record import FitRecord, Reportable, Section
from .summary import coefficient_table
from .tables import measure_texts
from .words import reading

DOTS_PER_INCH = 144
SCREEN_DOTS_PER_INCH = 90


@dataclass(frozen=True)
class Picture:
    """A PNG in base 64, with its size on the page."""

    caption: str
    data: str
    width: int
    height: int


def write_report(
    fit: Reportable, path: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write a web page with a fit's tables, plots and maps, and a plain reading.

    The page is one file. It runs no script and makes no request.

    Parameters
    ----------
    fit : Fit
        Any model of this package. Maps are drawn if its data had geometry.
    path : str or path
        The file to write, in a folder that exists.
    overwrite : bool
        Whether to replace a file of that name.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import tempfile, spreg_ext as sx
    >>> states = sx.datasets.munnell().query("YR == 1986")
    >>> fit = sx.ML_SARAR.from_formula("log(GSP) ~ log(EMP)", states, "queen")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sx.write_report(fit, f"{folder}/output.html").name
    'output.html'
    """
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"path must name a file in a folder that exists; got {file}.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Pass overwrite=True to replace it.")
    page = report_html(fit)
    with TemporaryDirectory(prefix=".spreg-ext-", dir=file.parent) as scratch:
        draft = Path(scratch, file.name)
        draft.write_text(page, "utf-8", "replace")
        return draft.replace(file)


def report_html(
    source: Reportable,
    facts: Mapping[str, str] | None = None,
    sections: Sequence[Section] = (),
    plots: Plots | None = None,
) -> str:
    """The page, with further facts, sections and plots after the fit's own."""
    fit = source.as_record()
    diagnostics = fit.diagnostics()
    further = {kind: partial(plot, source) for kind, plot in (plots or {}).items()}
    every = {**fit.plots(), **further}
    drawn = {kind: p for kind, plot in every.items() if (p := _picture(kind, plot))}
    return render(
        "report.html",
        fit=fit,
        facts=_facts(fit) | dict(facts or {}),
        reading=reading(fit, diagnostics),
        sections=[
            Section("Coefficients", table=coefficient_table(fit)),
            *fit.sections(),
            *sections,
            _tests(diagnostics),
        ],
        galleries={
            "Maps": [p for kind, p in drawn.items() if kind.endswith("_map")],
            "Plots": [p for kind, p in drawn.items() if not kind.endswith("_map")],
        },
    )


def _facts(fit: FitRecord) -> dict[str, str]:
    facts = measure_texts(fit.measures) | {"Weights": fit.sample.name_w}
    facts["Data"] = str(fit.sample.settings.name_ds or "")
    if fit.sample.table.coding is not None:
        facts["Formula"] = fit.sample.table.coding.formula
    return {name: text for name, text in facts.items() if text not in ("", "unknown")}


def _tests(diagnostics: pd.DataFrame) -> Section:
    table = pd.DataFrame(
        {
            "Statistic": diagnostics["statistic"],
            "Probability": diagnostics["p_value"].map("{:.5f}".format),
            "df": diagnostics["df"].map("{:.0f}".format),
        }
    )
    text = "A probability below 0.05 speaks against what the test assumes."
    return Section(
        "Diagnostics", text, table.set_axis(diagnostics["test"].rename("Test"))
    )


def _picture(kind: str, plot: Any) -> Picture | None:
    ax, stream = new_axes(pyplot=False), io.BytesIO()
    figure = ax.figure.figure
    try:
        plot(ax)
        figure.savefig(stream, format="png", dpi=DOTS_PER_INCH)
    except (ValueError, ArithmeticError) as error:
        # One picture is not worth the rest of the results.
        warn(f"The report has no {kind!r} plot: {error}", FallbackWarning)
        return None
    caption = " ".join((getdoc(plot.func) or kind).partition("\n\n")[0].split())
    width, height = (round(SCREEN_DOTS_PER_INCH * v) for v in figure.get_size_inches())
    return Picture(caption, base64.b64encode(stream.getvalue()).decode(), width, height)
