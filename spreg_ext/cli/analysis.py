"""The command `analyze`, and the Python and the command that repeat its fit."""

import os
import re
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import spreg_ext as sx

from ..exceptions import shell_word
from ..inputs.files.names import has_column
from ..inputs.options import flag_words
from .reading.dataset import Inputs
from .reading.files import Joined, map_options, text_options
from .reading.weights import Sides, is_file
from .request import Request
from .writing.answer import Answer
from .writing.folder import LAYER

# The flags that say how to read the data, and that `fit` takes as they are.
_READING = re.compile(
    "join|on|where|wide|layer|coordinates|crs|sheet|(na|zero)_values|"
    "row_standardize|(map_)?(encoding|decimal|sep|header_row)"
)


@dataclass(frozen=True)
class Analysed(Answer):
    """An answer whose text is an analysis's, which opens with the finding."""

    analysis: Any

    @property
    def model(self) -> Any:
        self.analysis.notes = self.notes
        return self.analysis

    @property
    def summary(self) -> str:
        return self.model.summary

    @property
    def text(self) -> str:
        return self.summary


def analysed(
    used: Inputs, dataset: Inputs, joined: Joined, weights: Sides, request: Request
) -> Answer:
    """Analyse the rows in `used`, and set the results beside all of `dataset`."""
    options = used.options | used.counts | request.given("n_jobs", "effects", "dynamic")
    if request.time_effects is not None:
        options["time_effects"] = request.time_effects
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
    analysis = sx.analyze(used.formula, used.data, w, seed=request.seed, **options)

    lines = ["import spreg_ext as sx", *_data_lines(joined, request)]
    if len(used.data) < len(dataset.data):
        lines.append("data = data[~(data.geometry.isna() | data.is_empty)]")
    if files := [n for n in weights.names if is_file(n) and repr(n) in analysis.call]:
        lines.append(f"w = {{name: sx.read_weights(name) for name in {files}}}")
        if request.row_standardize:
            lines += [f"w[{name!r}].transform = 'r'" for name in files]
    analysis.call = "\n".join([*lines, f"fit = {analysis.call}"])
    analysis.command = _with_files(analysis.command, request)

    found = analysis.to_frame()[["predicted", "lower", "upper"]].dropna(
        subset="predicted"
    )
    plain = Answer.of_fit(analysis.fit, found if len(found) else None, dataset)
    record = analysis.as_record()
    return Analysed(plain.fit, record, plain.rows, plain.predictions, analysis)


def _data_lines(joined: Joined, request: Request) -> list[str]:
    """Python that reads the data: the files, or the layer if flags have shaped them."""
    is_shaped = request.where or request.wide or any("+" in on for on in request.on)
    file, options = request.map, map_options(request)
    if is_shaped:
        file = (request.out or Path("FOLDER")) / LAYER
        options = {"layer": "results", **request.given("na_values", "zero_values")}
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
        is_timed = has_column(joined.time or "", columns)
        time = f", time={joined.time!r}" if is_timed else ""
        lines.append(f"table = {_call('read_table', origin.path, options)}")
        lines.append(f"data = sx.join_table(data, table, {key!r}{time})")
    return lines


def _call(reader: str, path: Any, options: dict[str, Any]) -> str:
    given = [
        f"{name}={value!r}" for name, value in options.items() if value is not None
    ]
    return f"sx.{reader}({', '.join([repr(os.fspath(path)), *given])})"


def _with_files(command: str, request: Request) -> str:
    """The chosen fit's command, reading the files as this run did."""
    reading = request.given(*filter(_READING.fullmatch, request.flags))
    words = [shell_word(os.fspath(request.map))]
    words += [word for name, v in reading.items() for word in flag_words(name, v)]
    return " ".join([command.replace("MAP", words[0], 1), *words[1:]])
