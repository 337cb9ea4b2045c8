"""A fit as one HTML page that needs no other file."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ... import __version__
from ...exceptions import InputError
from ...inputs.files.paths import scratch_folder
from . import report_tables as tables
from .advice import is_doubt
from .effects import Effects
from .markup import render
from .pictures import pictures
from .plots.common import PLOTS, Plots
from .record import FitRecord, Reportable, Section
from .tables import measure_texts
from .words import ASSOCIATIONS, reading

FIRST_MAP = "observed_map"
# A kind of plot, and the kind that shows the same numbers.
REPEATS = {"efficiency": "risk"}
# These show much the same, and are folded away.
NEAR_REPEATS = {
    "coefficients": "impacts",
    "weights": "support",
    "diagnostics": "support",
}


def write_report(
    fit: Reportable,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    label: str | None = None,
) -> Path:
    """Write a web page with a fit's tables, plots and maps, and a plain reading.

    The page is one file. It runs no script and makes no request.

    Parameters
    ----------
    fit : Fit or Analysis
        Any model of this package, or the result of `analyze`. Maps are drawn if its
        data had geometry.
    path : str or path
        The file to write, in a folder that exists.
    overwrite : bool
        Whether to replace a file of that name.
    label : str, optional
        The column that names the units with the largest residuals.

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
    if not hasattr(fit, "as_record"):
        raise TypeError(
            "write_report takes a fit of spreg_ext, or the result of analyze; got "
            f"{type(fit).__name__}."
        )
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"path must name a file in a folder that exists; got {file}.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Pass overwrite=True to replace it.")
    page = report_html(fit, label=label)
    with scratch_folder(file.parent) as scratch:
        draft = scratch / file.name
        draft.write_text(page, "utf-8", "replace")
        return draft.replace(file)


def report_html(
    source: Reportable,
    facts: Mapping[str, str] | None = None,
    sections: Sequence[Section] = (),
    plots: Plots | None = None,
    *,
    label: str | None = None,
    data: pd.DataFrame | None = None,
    respell: Callable[[str], str] | None = None,
) -> str:
    """The page, with further facts, sections and plots after the fit's own.

    `data` is the whole map, where rows were left out before the fit saw them.
    `respell` turns the notes' Python into a command's flags.
    """
    fit = source.as_record()
    if data is not None:
        fit = replace(fit, data=data)
    residuals = tables.largest_residuals(fit, label)
    finding, diagnostics, effects = fit.finding(), fit.diagnostics(), Effects.of(fit)
    words = reading(fit, diagnostics, effects, shell=respell is not None)
    notes = [n for n in fit.notes if n != fit.inference.sentence and not is_doubt(n)]
    notes = [note.replace("Std.Error", "Std. error") for note in notes]
    bound = any(effects.table["mixed"])
    parts = [
        *effects.section(),
        tables.coefficients(fit, bound),
        *fit.sections(),
        *sections,
        tables.tests(fit, diagnostics),
        residuals,
    ]
    parts.sort(key=lambda part: bool(part.code))
    further = {kind: partial(plot, source) for kind, plot in (plots or {}).items()}
    own = _own_plots(fit)
    if bound and effects.section() and own.keys() & {"impacts", "coefficients"}:
        # Alone, a column of a square or an interaction can point against the words.
        own = {"impacts": effects.plot} | {k: own[k] for k in own if k != "impacts"}
    drawn = pictures(own | further)
    folded = {k: drawn.pop(k) for k, v in NEAR_REPEATS.items() if {k, v} <= {*drawn}}
    return render(
        "report.html",
        fit=fit,
        version=__version__,
        finding=finding,
        facts=_facts(fit) | dict(facts or {}),
        answer=words.pop(ASSOCIATIONS, []),
        answer_title=ASSOCIATIONS,
        first_map=drawn.pop("exceedance_map" if fit.ratio_of else FIRST_MAP, None),
        reading=words | {"Notes": list(map(respell or str, notes))},
        sections=[tables.in_common_terms(part, fit, finding) for part in parts],
        maps=[p for kind, p in drawn.items() if kind.endswith("_map")],
        folded=folded,
        plots=[p for kind, p in drawn.items() if not kind.endswith("_map")],
    )


def _own_plots(fit: FitRecord) -> dict[str, Callable[..., Any]]:
    """The fit's plots. The shared ones read this record, which may know more rows."""
    plots = fit.plots()
    return {
        kind: partial(plot.func, fit)
        if isinstance(plot, partial) and plot.func is PLOTS.get(kind)
        else plot
        for kind, plot in plots.items()
        if REPEATS.get(kind) not in plots
    }


def _facts(fit: FitRecord) -> dict[str, str]:
    sample = fit.sample
    facts = {"Formula": sample.table.coding.formula} if sample.table.coding else {}
    facts |= {"Data": str(sample.settings.name_ds or ""), "Weights": sample.name_w}
    facts |= {"Standard errors": fit.inference.label, **measure_texts(fit.measures)}
    facts |= fit.facts
    known = {
        k: text for k, text in facts.items() if text not in ("", "unknown", "None")
    }
    return {tables.HEADINGS.get(name, name): text for name, text in known.items()}
