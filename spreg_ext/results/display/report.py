"""A fit as one HTML page that needs no other file."""

import base64
import io
import os
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from inspect import getdoc, signature
from pathlib import Path
from typing import Any

import pandas as pd

from ... import __version__
from ...exceptions import FallbackWarning, InputError, option, warn
from ...inputs.files.paths import scratch_folder
from . import report_tables as tables
from .effects import Effects
from .plots.common import PLOTS, Plots
from .plots.style import draw, new_axes
from .record import FitRecord, Reportable, Section
from .tables import measure_texts, render
from .wording import labelled, named
from .words import ASSOCIATIONS, reading

DOTS_PER_INCH = 144  # sharp on a dense screen and in print
SCREEN_DOTS_PER_INCH = 90  # two maps then fit side by side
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
    labels: Mapping[str, str] | None = None,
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
    labels : dict, optional
        What to call variables and terms, such as ``{"RM": "Rooms"}``.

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
        raise InputError(
            f"{file} exists. Pass {option('overwrite', True)} to replace it."
        )
    with labelled(labels):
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
) -> str:
    """The page, with further facts, sections and plots after the fit's own.

    `data` is the whole map, where rows were left out before the fit saw them.
    """
    fit = source.as_record()
    if data is not None:
        fit = replace(fit, data=data)
    residuals = tables.largest_residuals(fit, label)
    finding, diagnostics, effects = fit.finding(), fit.diagnostics(), Effects.of(fit)
    words = reading(fit, diagnostics, effects)
    bound = any(effects.table["mixed"])
    parts = [
        *effects.section(),
        tables.coefficients(fit, bound),
        *fit.sections(),
        *sections,
        tables.tests(fit, diagnostics),
    ]
    parts = [tables.in_common_terms(part, fit, finding) for part in parts]
    parts.append(residuals)
    parts.sort(key=lambda part: bool(part.code))
    further = {kind: partial(plot, source) for kind, plot in (plots or {}).items()}
    own = _own_plots(fit)
    if bound and effects.section() and own.keys() & {"impacts", "coefficients"}:
        # Alone, a column of a square or an interaction can point against the words.
        own = {"impacts": effects.plot} | {k: own[k] for k in own if k != "impacts"}
    if "exceedance_map" in own:  # for counts, this says more than the raw rates
        own = {"exceedance_map": own.pop("exceedance_map"), **own}
    facts = _facts(fit) | dict(facts or {})
    heading = fit.sample.name_y
    return page_html(heading, fit.title, finding, facts, words, parts, own | further)


def page_html(
    heading: str,
    title: str,
    finding: str,
    facts: Mapping[str, str],
    words: Mapping[str, Sequence[str]],
    sections: Sequence[Section],
    plots: Mapping[str, Callable[..., Any]],
) -> str:
    """A page of any results. `words` holds sentences under their headings.

    The name of a map ends in "_map", and the first map goes beside the finding.
    """
    drawn = pictures(plots)
    folded = {k: drawn.pop(k) for k, v in NEAR_REPEATS.items() if {k, v} <= {*drawn}}
    maps = [drawn.pop(kind) for kind in list(drawn) if kind.endswith("_map")]
    return render(
        "report.html",
        heading=named(heading),
        title=title,
        version=__version__,
        finding=finding,
        facts=facts,
        answer=words.get(ASSOCIATIONS, []),
        answer_title=ASSOCIATIONS,
        reading={k: texts for k, texts in words.items() if texts and k != ASSOCIATIONS},
        sections=list(map(tables.with_headings, sections)),
        first_map=maps.pop(0) if maps else None,
        maps=maps,
        folded=folded,
        plots=list(drawn.values()),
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


@dataclass(frozen=True)
class Picture:
    """A PNG in base 64, with its size on the page."""

    caption: str
    data: str
    width: int
    height: int


def pictures(plots: Mapping[str, Callable[..., Any]]) -> dict[str, Picture]:
    """Each plot that can be drawn, and that does not repeat an earlier one."""
    drawn: dict[str, Picture] = {}
    for kind, plot in plots.items():
        picture = _picture(kind, plot)
        if picture and all(picture.data != other.data for other in drawn.values()):
            drawn[kind] = picture
    return drawn


def _picture(kind: str, plot: Callable[..., Any]) -> Picture | None:
    from shapely.errors import ShapelyError

    ax, stream = new_axes(pyplot=False), io.BytesIO()
    figure = ax.figure.figure
    known = signature(plot).parameters
    options: dict[str, Any] = {"projection": "auto"} if "look" in known else {}
    if kind in ("observed_map", "fitted_map", "prediction_map"):
        options["scheme"] = "quantiles"
    if "standardize" in known:
        options["standardize"] = True
    try:
        draw(plot, ax, options)
        figure.savefig(stream, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
    except (ValueError, ArithmeticError, RuntimeError, ShapelyError) as error:
        # One picture is not worth the rest of the results.
        warn(f"The report has no {kind!r} plot: {error}", FallbackWarning)
        return None
    # A paragraph that quotes an option is for programmers.
    first, *more = (getdoc(getattr(plot, "func", plot)) or kind).split("\n\n")
    caption = " ".join(" ".join([first, *(p for p in more if "`" not in p)]).split())
    pixels = struct.unpack(">II", stream.getvalue()[16:24])  # from the PNG's header
    width, height = (v * SCREEN_DOTS_PER_INCH // DOTS_PER_INCH for v in pixels)
    return Picture(caption, base64.b64encode(stream.getvalue()).decode(), width, height)
