"""The commands that use a saved model: `predict` and `scenario`."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..inputs.files.names import has_column, resolve_column
from ..inputs.formulas.outcome_scale import OutcomeScale
from ..inputs.messages import listing
from ..inputs.prediction.new_map import geometry_of
from ..kernels.arrays import Mask
from ..results.display.plots.choropleth import choropleth
from ..results.display.plots.style import LOOK, Look, label
from ..results.display.record import Section
from ..results.display.report import page_html
from ..results.display.summary import WIDTH
from ..results.display.wording import figure, named
from ..storage import load
from .console import say, step, warned
from .reading.dataset import Inputs, named_rows, use_names
from .reading.files import read_files
from .reading.shaping.condition import columns_in, conditions, meets
from .request import Request
from .writing.answer import MOST_LISTED, as_text, first_rows
from .writing.folder import as_csv, require_room
from .writing.layer import Layer, input_layer, layer_of, with_results
from .writing.outputs import UNSAVED, write_results

MOST_PRINTED = 10  # rows; the report lists more, and the layer holds them all
NEGLIGIBLE = 0.01  # of the largest change: smaller ones are neither counted nor mapped
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_STEP = re.compile(rf"([-+*]) *({_NUMBER}) *(%?)", re.IGNORECASE)


@dataclass(frozen=True)
class Found:
    """What a command found. `rows` go beside the `layer`, which `colour` styles."""

    title: str
    finding: str
    listed: Section
    rows: pd.DataFrame
    layer: Layer
    colour: str
    plots: dict[str, Any]


def run(request: Request) -> None:
    """Open the model, use it, save and print."""
    if request.out is not None:
        _require_other_folder(request)
        require_room(request.out, request.overwrite, request.inputs)
    step(f"Opening {request.saved.name}")
    model = load(request.saved)
    sample = getattr(model, "fit", model).sample  # an Analysis holds a fit
    use_names(request, sample.given.data, [sample.name_y, *sample.names])
    use = _predictions if request.command == "predict" else _scenario
    found, ending = use(model, sample, request), UNSAVED
    listed = _readable(found.listed, MOST_PRINTED)
    text = f"{fill(found.finding, WIDTH)}\n\n{as_text(listed, MOST_PRINTED)}"
    if request.out is not None:
        layer = with_results(found.layer, found.rows, found.colour)
        table = as_csv(found.listed.table.reset_index())  # type: ignore[union-attr]
        summary = "\n".join([text, *(fill(line, WIDTH) for line in warned())])
        page = _report(found, sample, request)
        files = {f"{found.title.lower()}.csv": table}
        ending = write_results(request, layer, summary.rstrip(), page, files)
    say(f"{text}\n{ending}")


def _require_other_folder(request: Request) -> None:
    """The fit's own results would be replaced, and they explain the model."""
    beside = request.saved.resolve().parent
    if beside == request.out.resolve() and (beside / "coefficients.csv").exists():
        raise InputError(
            f"{request.out} holds the results of the fit itself. Choose another --out."
        )


def _predictions(model: Any, sample: Dataset, request: Request) -> Found:
    """Value the rows of a new layer."""
    step(f"Reading {request.map.name}")
    joined = read_files(request)
    given = Inputs.of(joined, request)
    data = given.data
    # As everywhere in the commands, a column's name matches up to case and spaces.
    fitted = () if sample.table.data is None else sample.table.data.columns
    for name in fitted:
        if name not in data and has_column(name, data):
            data = data.assign(**{name: data[resolve_column(name, data)]})
    step("Predicting")
    rows = pd.DataFrame(model.predict_at(data, request.level)).drop(columns="geometry")
    values, scale = rows["predicted"], OutcomeScale.of(sample.table)
    if values.isna().all():
        raise InputError(f"No row of {request.map.name} could be predicted.")
    span = " to ".join(dict.fromkeys(map(figure, (values.min(), values.max()))))
    finding = (
        f"The predicted {named(scale.name)} is {span}, in {values.count():,} of the "
        f"{len(rows):,} rows of {request.map.name}."
    )
    if scale.steps:
        finding += (
            f" The model is of {named(sample.name_y)}, so each value is a median."
        )
    if beyond := rows["beyond_range"].sum():
        finding += (
            f" {beyond:,} of them lie beyond the fitted data (beyond_range), and "
            "deserve less trust."
        )

    def plot(ax: Any, look: Look = LOOK) -> None:
        """The predictions for the new layer, with the fitted units around in grey."""
        known = geometry_of(sample.table)
        if known.crs is not None:
            known = known.to_crs(data.crs)
        known = known[_around(known, data.geometry)].to_numpy()
        shapes = type(data.geometry)([*known, *data.geometry], crs=data.crs)
        shown = np.append(np.full(len(known), np.nan), values)
        choropleth(
            ax, shapes, shown, legend="Predicted", look=look, blank="Not predicted"
        )
        ax.set_title(f"Predicted {label(scale.name)}")

    text = f"Each row's prediction, with its {100 * request.level:g}% interval."
    listed = Section("Predictions", text, named_rows(rows, data, given.label))
    layer = input_layer(joined) if request.out else Layer({}, None)
    plots = {"prediction_map": plot}
    return Found("Predictions", finding, listed, rows, layer, "predicted", plots)


def _scenario(model: Any, sample: Dataset, request: Request) -> Found:
    """Change some regressors of the fitted rows, and see who is affected."""
    table = sample.given
    if (data := table.data) is None:
        raise InputError(
            "This model was fitted on arrays, so it has no columns to change. Fit it "
            "with a formula."
        )
    changed, steps = data.copy(), []
    keys = [name for name in data.index.names if name and name not in data]
    data = data.assign(**{name: data.index.get_level_values(name) for name in keys})
    chosen = _chosen_rows(data, request)
    for text in request.change:
        name, values, words = _change(text, changed)
        if table.coding is not None and name not in table.coding.variables:
            raise InputError(
                f"--change names {name!r}, which is not a regressor. The model reads "
                f"{listing(table.coding.variables, 20)}."
            )
        changed[name] = values.where(chosen, changed[name].to_numpy())
        steps.append(f"{named(str(name))} {words}")
    step("Working out the changes")
    found = model.scenario(changed.infer_objects(), request.level)
    keys = [*filter(None, (table.unit, table.time)), "geometry"]
    rows = pd.DataFrame(found).drop(columns=keys, errors="ignore").set_axis(data.index)
    colour = "percent" if "percent" in rows else "change"
    outcome = OutcomeScale.of(table).name if colour == "percent" else sample.name_y
    where = "every row" if chosen.all() else f"{chosen.sum():,} of {len(data):,} rows"
    total, low, high = (found.attrs[f"sum{end}"] for end in ("", "_lower", "_upper"))
    finding = (
        f"If {' and '.join(steps)} in {where}, {named(outcome)} changes by "
        f"{_sizes(rows, colour, chosen)} Over all rows, the changes in "
        f"{named(sample.name_y)} sum to {figure(total, '+')} "
        f"({100 * request.level:g}% interval {figure(low)} to {figure(high)})."
    )

    def plot(ax: Any, look: Look = LOOK) -> None:
        """Who is affected: the change in each unit's outcome."""
        shown, title = np.ones(len(data), bool), f"Change in {label(outcome)}"
        if table.time in data:
            last = data[table.time][rows["changed"].to_numpy()].max()
            shown, title = (data[table.time] == last).to_numpy(), f"{title}, {last}"
        sizes = rows[colour].abs().to_numpy()
        affected = shown & (sizes >= NEGLIGIBLE * np.nanmax(sizes))
        shown = shown & _around(found.geometry, found.geometry[affected])
        shapes, values = found.geometry[shown], rows[colour][shown]
        choropleth(ax, shapes, values, legend=colour.title(), diverging=True, look=look)
        ax.set_title(title)

    name = request.label and _stored_column(request.label, data, "--label")
    order = np.argsort(-rows[colour].abs().to_numpy(), kind="stable")
    text = f"The changes with their {100 * request.level:g}% intervals, largest first."
    columns = [
        c for c in rows if colour == "change" or c.startswith(("per", "changed"))
    ]
    listed = Section("Changes", text, named_rows(rows[columns], data, name).iloc[order])
    layer = layer_of(data) if request.out else Layer({}, None)
    plots = {"change_map": plot} if "geometry" in found else {}
    return Found("Scenario", finding, listed, rows, layer, colour, plots)


def _around(shapes: Any, focus: Any) -> Mask:
    """Which shapes meet the box of `focus`, widened by a quarter on each side."""
    from shapely import box

    west, south, east, north = focus.total_bounds
    margin = max(east - west, north - south) / 4
    if not margin:  # one point
        return np.ones(len(shapes), bool)
    frame = box(west - margin, south - margin, east + margin, north + margin)
    return shapes.envelope.intersects(frame).to_numpy()


def _readable(section: Section, most: int) -> Section:
    """The first rows of a table, to three significant digits."""
    short = first_rows(section, most)
    table: Any = short.table
    numbers = table.select_dtypes("float").map(figure, na_action="ignore").fillna("")
    return replace(short, table=table.assign(**numbers))


def _sizes(rows: pd.DataFrame, column: str, chosen: Mask) -> str:
    """The mean change in the chosen rows, and any spillover that is clear of zero."""
    unit = "%" if column == "percent" else ""
    text = f"{figure(rows[column][chosen].mean(), '+')}{unit} on average"
    if chosen.all():
        return f"{text}."
    text += " in those rows."
    others = rows[column][~chosen & (rows["lower"] * rows["upper"] > 0)]
    others = others[others.abs() >= NEGLIGIBLE * rows[column].abs().max()]
    if others.empty:
        return f"{text} No other row changes clearly."
    largest = figure(others.iloc[others.abs().argmax()], "+")
    return f"{text} It spills over to {len(others):,} rows, by up to {largest}{unit}."


def _chosen_rows(data: pd.DataFrame, request: Request) -> Mask:
    chosen = np.ones(len(data), bool)
    for part in conditions(request.where, list(data)):
        for name in columns_in(part):
            _stored_column(name, data, "--where")
        chosen &= meets(part, data)
    if not chosen.any():
        raise InputError("No row of the model's data meets --where.")
    return chosen


def _stored_column(name: str, data: pd.DataFrame, flag: str) -> Hashable:
    try:
        return resolve_column(name, data.columns, flag)
    except InputError as error:
        hint = "In Python, save(keep=...) stores columns that the model does not read."
        raise InputError(f"{error} {hint}") from None


def _change(text: str, data: pd.DataFrame) -> tuple[Hashable, pd.Series, str]:
    """The column that `--change` names, its new values, and the change in words."""
    splits = [(text[: m.start()], text[m.end() :]) for m in re.finditer("=", text)]
    splits = [(name.strip(" `"), value.strip()) for name, value in splits]
    # A column's name may hold an equals sign too.
    splits = [pair for pair in splits if has_column(pair[0], data)] or splits
    if not splits or not all(splits[0]):
        raise InputError(
            '--change takes a column and what becomes of it: "x=+20%", "x=-1", "x=*2" '
            f'or "x=5"; got {text!r}.'
        )
    name, typed = resolve_column(splits[0][0], data.columns, "--change"), splits[0][1]
    old = data[name]
    if old.dtype.kind not in "iuf":
        value = typed.strip("'\"")
        if old.dtype.kind == "b":
            value = {"true": True, "false": False}.get(value.lower(), value)  # type: ignore
        return name, pd.Series(value, data.index, object), f"is {typed}"
    old = old.astype(float)
    if found := re.fullmatch(rf"({_NUMBER})|\((-{_NUMBER})\)", typed, re.IGNORECASE):
        number = found[1] or found[2]
        return name, pd.Series(float(number), data.index), f"is {number}"
    if not (found := _STEP.fullmatch(typed)) or (found[1], found[3]) == ("*", "%"):
        raise InputError(
            f"{name!r} holds numbers, so --change takes a step (+1, -1, +20%, *2) or "
            f"a new value (5, or (-5) for a negative one); got {typed!r}."
        )
    sign, number, percent = found.groups()
    if sign == "*":
        return name, old * float(number), f"is multiplied by {number}"
    size = float(sign + number) * (old.abs() / 100 if percent else 1)
    verb = "rises" if sign == "+" else "falls"
    return name, old + size, f"{verb} by {number}{percent}"


def _report(found: Found, sample: Dataset, request: Request) -> str:
    step("Drawing the report")
    facts = {"Model": request.saved.name, "Weights": sample.name_w}
    if sample.table.coding is not None:
        facts["Formula"] = sample.table.coding.formula
    if request.where:
        facts["Rows"] = "; ".join(request.where)
    heading, words = OutcomeScale.of(sample.table).name, {"Notes": warned()}
    sections = [_readable(found.listed, MOST_LISTED)]
    return page_html(
        heading, found.title, found.finding, facts, words, sections, found.plots
    )
