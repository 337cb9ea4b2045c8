"""The command `analyze`, and the Python and the command that repeat its fit."""

import os
import re
import shlex
from dataclasses import dataclass, fields
from itertools import cycle
from pathlib import Path
from typing import Any

import spreg_ext as sx

from ...analysis.model import Analysis
from ...inputs.files.names import has_column
from ...results.display.summary import WIDTH
from ..reading.dataset import Inputs
from ..reading.files import Joined, map_options, text_options
from ..reading.weights import Sides, is_file
from ..request import Request
from ..writing.answer import Answer, respelt
from ..writing.folder import LAYER
from .models import settings

# The flags that say how to read the data, and that `fit` takes as they are.
_READING = re.compile(
    "join|on|where|wide|layer|coordinates|crs|sheet|na_values|row_standardize|"
    "(map_)?(encoding|decimal|sep|header_row)"
)


@dataclass(frozen=True)
class Analysed(Answer):
    """An answer whose text is an analysis's, which opens with the finding."""

    analysis: Analysis

    @property
    def summary(self) -> str:
        self.analysis.notes = self.notes
        return self.analysis.summary

    @property
    def text(self) -> str:
        return self.summary


def analysed(
    used: Inputs, dataset: Inputs, joined: Joined, weights: Sides, request: Request
) -> Answer:
    """Analyse the rows in `used`, and set the results beside all of `dataset`."""
    options = settings(used, request)
    # What is passed is printed in the call, so pass only what matters.
    if request.align != "position":
        del options["align"]
    if len(used.data) < len(dataset.data):
        options["missing"] = "drop"
    if used.time:
        options |= {"unit": used.unit, "time": used.time}
    if used.group:
        options |= {"group": used.group, "target": used.target}
    if used.ids and not weights.are_recipes:
        options["ids"] = used.ids
    w = "auto" if weights.names == ["auto"] else weights.lag
    options = {k: v for k, v in options.items() if v is not None or k == "robust"}
    analysis = sx.analyze(used.formula, used.data, w, seed=request.seed, **options)

    lines = ["import spreg_ext as sx", *_data_lines(joined, request)]
    if len(used.data) < len(dataset.data):
        lines.append("data = data[~(data.geometry.isna() | data.is_empty)]")
    if files := [n for n in weights.names if is_file(n) and repr(n) in analysis.call]:
        lines.append(f"w = {{name: sx.read_weights(name) for name in {files}}}")
        lines += [
            f"w[{name!r}].transform = 'r'" for name in files
        ] * request.row_standardize
    analysis.call = "\n".join([*lines, f"fit = {analysis.call}"])
    analysis.command = _command(analysis, request)

    found = analysis.to_frame()[["predicted", "lower", "upper"]].dropna(
        subset="predicted"
    )
    plain = Answer.of_fit(analysis.fit, found if len(found) else None, dataset)
    record = respelt(analysis.as_record())
    return Analysed(plain.fit, record, plain.rows, plain.predictions, analysis)


def _data_lines(joined: Joined, request: Request) -> list[str]:
    """Python that reads the data: the files, or the layer if flags have shaped them."""
    is_shaped = request.where or request.wide or any("+" in on for on in request.on)
    file, options = request.map, map_options(request)
    if is_shaped:
        file = (request.out or Path("FOLDER")) / LAYER
        options = {"layer": "results", "na_values": request.na_values or None}
    if not hasattr(joined.data, "crs"):
        options["sheet"] = options.pop("layer")
        return [f"data = {_call('read_table', file, options)}"]
    if is_shaped:
        return [f"data = {_call('read_map', file, options)}  # saved by --out"]
    place = request.coordinates.split(",") if request.coordinates else None
    options |= {"coordinates": place, "crs": request.crs}
    lines = [f"data = {_call('read_map', file, options)}"]
    options = {"sheet": request.sheet, **text_options(request)}
    columns = list(joined.origins[0].frame)
    for origin, on in zip(joined.origins[1:], cycle(request.on)):
        columns += list(origin.frame)
        key = on if on in columns or "=" not in on else tuple(on.split("=", 1))
        time = f", time={joined.time!r}" * has_column(joined.time or "", columns)
        lines.append(f"table = {_call('read_table', origin.path, options)}")
        lines.append(f"data = sx.join_table(data, table, {key!r}{time})")
    return lines


def _call(reader: str, path: Any, options: dict[str, Any]) -> str:
    given = [
        f"{name}={value!r}" for name, value in options.items() if value is not None
    ]
    return f"sx.{reader}({', '.join([repr(os.fspath(path)), *given])})"


def _command(analysis: Analysis, request: Request) -> str:
    """The chosen fit's command with this run's files, for this system's shell."""
    words = shlex.split(analysis.chosen.command().replace(" \\\n", " "))
    parts = [[*words[:2], os.fspath(request.map)], words[3:4]]
    for name in (field.name for field in fields(request)):
        if _READING.fullmatch(name) and (given := getattr(request, name)):
            flag = f"--{name.replace('_', '-')}"
            each = given if isinstance(given, tuple) else [given]
            parts += [[flag] if v is True else [flag, str(v)] for v in each]
    parts += [["--align", "position"]] * (request.align == "position")
    for word in words[4:]:
        if word.startswith("--"):
            parts.append([])
        parts[-1].append(word)
    if os.name == "nt":
        # cmd and PowerShell do not agree on how a line goes on.
        return " ".join(_for_windows(word) for part in parts for word in part)
    lines = [shlex.join(parts[0])]
    for text in map(shlex.join, parts[1:]):
        if len(lines[-1]) + len(text) + 7 > WIDTH:
            lines.append(text)
        else:
            lines[-1] += f" {text}"
    return " \\\n    ".join(lines)


def _for_windows(word: str) -> str:
    is_plain = re.fullmatch(r"[\w.:/\\-]+", word)
    return word if is_plain else '"' + word.replace('"', '\\"') + '"'
