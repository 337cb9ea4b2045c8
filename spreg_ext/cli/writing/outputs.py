"""The files of results."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...exceptions import FallbackWarning, InputError, warn
from ...inputs.files.paths import scratch_folder
from ...results.display.plots.choropleth import choropleth
from ...results.display.plots.style import LOOK, Look, label
from ...results.display.record import FitRecord
from ...results.display.report import report_html
from ...results.display.wording import logarithm
from ...storage import Savable
from ..console import step
from ..reading.dataset import Inputs
from ..request import Request
from .answer import MOST_LISTED, Answer, first_rows
from .folder import (
    COEFFICIENTS,
    LAYER,
    MODEL,
    REPORT,
    RESULTS,
    STYLE,
    SUMMARY,
    as_csv,
    earlier_files,
    free_name,
    publish,
    require_room,
    staging,
    takes_style,
    with_receipts,
)
from .layer import Layer, with_results, write_layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNSAVED = "Nothing was saved. For a report and a map layer, add --out FOLDER."


def save(answer: Answer, layer: Layer, dataset: Inputs, request: Request) -> str:
    """Write the results of a fit, and say where they are."""
    colour = "rate" if "rate" in answer.rows else "residuals"
    layer = with_results(layer, answer.layer_columns(), colour)
    step("Drawing the report")
    page = _report(answer, dataset, request)
    files = {
        COEFFICIENTS: as_csv(answer.fit.output),
        "impacts.csv": as_csv(_impacts(answer.fit)),
        "diagnostics.csv": as_csv(answer.record.diagnostics()),
        **_model_file(answer.model),
    }
    return write_results(request, layer, answer.summary, page, files)


def write_results(
    request: Request, layer: Layer, summary: str, page: str, files: dict[str, bytes]
) -> str:
    """Write all the files into `--out`, or none, and say where they are."""
    folder = request.out
    step(f"Writing to {folder}")
    with staging(folder) as scratch:
        write_layer(layer, scratch / LAYER)
        earlier = earlier_files(folder, request.inputs) if request.overwrite else []
        own = {name: files[name] for name in files if name in RESULTS}
        further = {
            free_name(name, folder, earlier): content
            for name, content in files.items()
            if name not in RESULTS
        }
        if (style := layer.style) and takes_style(folder, earlier):
            further[STYLE] = style
        texts = {SUMMARY: f"{summary}\n", REPORT: with_receipts(page, further)}
        for name, text in texts.items():
            (scratch / name).write_text(text, "utf-8", "replace")
        for name, content in (own | further).items():
            (scratch / name).write_bytes(content)
        # Another run may have finished here while this one worked.
        require_room(folder, request.overwrite, request.inputs)
        publish(scratch, [*earlier, *RESULTS])
    return f"Saved in {folder}: {', '.join([SUMMARY, *own, LAYER, REPORT, *further])}."


def _model_file(model: Any) -> dict[str, bytes]:
    """The saved model, with every column, so that `scenario --where` can use any."""
    with scratch_folder() as folder:
        try:
            Savable.save(model, folder / MODEL, keep="all")
        except InputError as error:
            if error.code != "unsavable":
                raise
            warn(f"{error} The results have no {MODEL}.", FallbackWarning)
            return {}
        return {MODEL: (folder / MODEL).read_bytes()}


def _impacts(fit: Any) -> pd.DataFrame:
    """A row a regressor, and in a dynamic panel one for each horizon."""
    if not getattr(fit, "dynamic", None):
        return fit.impacts().rename_axis("var_names").reset_index()
    horizons = ["short", "long"] if fit.stable else ["short"]
    tables = {horizon: fit.impacts(horizon=horizon) for horizon in horizons}
    return pd.concat(tables, names=["horizon", "var_names"]).swaplevel().reset_index()


def _report(answer: Answer, dataset: Inputs, request: Request) -> str:
    facts = {"Formula": request.formula}
    if request.join:
        facts["Joined"] = ", ".join(path.name for path in request.join)
    if request.where:
        facts["Rows"] = "; ".join(request.where)
    sections, plots = [], {}
    if answer.predictions is not None:
        sections.append(first_rows(answer.prediction_section(dataset), MOST_LISTED))
        if "fitted_map" in answer.record.plots():
            plots["prediction_map"] = _predicted_map(answer.predictions, dataset)
    return report_html(
        answer.record,
        facts,
        sections,
        plots,
        label=dataset.label,
        data=dataset.data[dataset.in_target],
    )


def _predicted_map(predictions: pd.DataFrame, dataset: Inputs) -> Callable[..., "Axes"]:
    def plot(record: FitRecord, ax: "Axes", look: Look = LOOK) -> "Axes":
        """The predictions for the rows whose outcome is empty."""
        sample, values = record.sample, predictions["predicted"]
        name, seen = sample.name_y, sample.y[sample.period(len(sample.times) - 1)]
        # In the units and the colours of the observed map.
        if log := logarithm(name):
            name, seen, values = log[0], np.exp(log[1] * seen), np.exp(log[1] * values)
        data, title = dataset.data, f"Predicted {label(name)}"
        for column in filter(None, (dataset.group, dataset.time)):
            value = data.loc[predictions.index, column].max()
            data, title = data[data[column] == value], f"{title}, {label(value)}"
        choropleth(
            ax,
            data.geometry,
            values.reindex(data.index),
            legend="Predicted",
            look=look,
            classify=seen,
            blank="Not predicted",
        )
        ax.set_title(title)
        return ax

    return plot
