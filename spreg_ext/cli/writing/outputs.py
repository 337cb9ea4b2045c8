"""The four files of results."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import __version__
from ...results.display.plots.charts import choropleth
from ...results.display.plots.style import label
from ...results.display.report import report_html
from ...results.display.summary import Section
from ...results.fit import Fit
from ..console import step
from ..reading.dataset import Dataset
from ..request import Request
from .folder import COEFFICIENTS, LAYER, REPORT, SUMMARY, publish, require_room, staging
from .layer import input_layer, with_results, write_layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PREDICTIONS = 30
# A spreadsheet may also start a cell at a separator that is not ours.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[-=+@＝＋－＠])")


def save(
    folder: Path,
    fit: Fit,
    predictions: pd.DataFrame | None,
    dataset: Dataset,
    request: Request,
) -> None:
    """Write all the files, or none."""
    results = _row_results(fit, predictions, dataset)
    layer = with_results(input_layer(dataset, request), results)
    step("Drawing the report")
    texts = {
        SUMMARY: f"{fit.summary}\n",
        COEFFICIENTS: coefficients_csv(fit.output),
        REPORT: _report(fit, predictions, dataset, request),
    }
    step(f"Writing to {folder}")
    with staging(folder) as scratch:
        for name, text in texts.items():
            # Excel reads UTF-8 only after a byte-order mark.
            mark = "\ufeff" * (name == COEFFICIENTS and not text.isascii())
            (scratch / name).write_text(mark + text, "utf-8", "replace")
        write_layer(layer, scratch / LAYER)
        # Another run may have finished here while this one worked.
        require_room(folder, request.overwrite, request.inputs)
        publish(scratch)


def coefficients_csv(output: pd.DataFrame) -> str:
    """The table, with an apostrophe wherever a spreadsheet would see a formula."""
    names = [_FORMULA.sub(r"\1'", name) for name in output["var_names"]]
    return output.assign(var_names=names).to_csv(index=False, lineterminator="\n")


def prediction_section(predictions: pd.DataFrame, fit: Fit) -> Section:
    """The first predictions, for a reader."""
    count = len(predictions)
    text = (
        f"Predictions of {fit.name_y} where it is empty ({count:,} of the rows), with "
        "95% intervals."
    )
    if count > MOST_PREDICTIONS:
        text += f" These are the first {MOST_PREDICTIONS}; {LAYER} holds them all."
    table = predictions.head(MOST_PREDICTIONS).rename_axis("Row")
    return Section("Predictions", text, table)


def _row_results(
    fit: Fit, predictions: pd.DataFrame | None, dataset: Dataset
) -> pd.DataFrame:
    """A row for each row of the data. It is empty where the fit says nothing."""
    columns = ["observed", "fitted", "residuals", "reduced", "filtered"]
    results = fit.to_frame()[columns].reindex(dataset.data.index)
    if predictions is not None:
        results = results.join(predictions.drop(columns="std_err"))
    if dataset.group is not None:
        kept = dataset.data[dataset.group].isin(fit.selected)  # type: ignore[attr-defined]
        results["role"] = np.select(
            [dataset.in_target, kept], ["target", "source"], "not used"
        )
    return results


def _report(
    fit: Fit, predictions: pd.DataFrame | None, dataset: Dataset, request: Request
) -> str:
    facts = {"Formula": request.formula}
    if request.join:
        facts["Joined"] = ", ".join(path.name for path in request.join)
    facts["spreg_ext"] = __version__
    if predictions is None:
        return report_html(fit, facts)

    def predicted_map(fit: Fit, ax: "Axes") -> "Axes":
        """The predictions on the map. Grey units were not predicted."""
        data, title = dataset.data, f"Predicted {label(fit.name_y)}"
        for column in filter(None, (dataset.group, dataset.time)):
            value = data.loc[predictions.index, column].max()
            data, title = data[data[column] == value], f"{title}, {label(value)}"
        values = predictions["predicted"].reindex(data.index)
        choropleth(ax, data.geometry, values, legend="Predicted").set_title(title)
        return ax

    plots: dict[str, Any] = {}
    if "fitted_map" in fit.plot_kinds:
        plots["predicted_map"] = predicted_map
    return report_html(fit, facts, [prediction_section(predictions, fit)], plots)
