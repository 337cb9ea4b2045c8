"""What a command found, in the one form that is printed and saved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.formulas.outcome_scale import OutcomeScale
from ...results.display.record import FitRecord, Section
from ...results.display.summary import WIDTH, summary_text, table_lines
from ...results.display.wording import named
from ...results.fit import Fit
from ..console import one_line
from ..reading.dataset import Inputs, named_rows
from ..request import Request
from .folder import LAYER

FITTED = ["observed", "fitted", "residuals", "reduced", "filtered"]
RATES = ["raw_rate", "rate", "rate_lower", "rate_upper", "exceeds"]
ENDS = ["predicted", "lower", "upper"]
MOST_LISTED = 500  # rows of a table in a report


@dataclass(frozen=True)
class Answer:
    """`rows` has a row for each row of the data, empty where the fit says nothing."""

    fit: Fit
    record: FitRecord
    rows: pd.DataFrame
    predictions: pd.DataFrame | None

    @classmethod
    def of_fit(
        cls, fit: Fit, predictions: pd.DataFrame | None, dataset: Inputs
    ) -> "Answer":
        """Set the fit's rows and its predictions beside the data."""
        rows = fit.to_frame().filter(FITTED + RATES).reindex(dataset.data.index)
        if predictions is not None:
            rows = rows.join(predictions.drop(columns="std_err", errors="ignore"))
        if dataset.group is not None:
            kept = dataset.data[dataset.group].isin(getattr(fit, "selected", []))
            rows["role"] = np.select(
                [dataset.in_target, kept], ["target", "source"], "not used"
            )
        return cls(fit, fit.as_record(), rows, predictions)

    @property
    def model(self) -> Any:
        """What is saved."""
        return self.fit

    @property
    def notes(self) -> list[str]:
        return [one_line(note) for note in self.record.notes]

    @property
    def summary(self) -> str:
        return summary_text(replace(self.record, notes=self.notes))

    @property
    def text(self) -> str:
        """What is printed."""
        return f"{fill(self.record.finding(), WIDTH)}\n\n{self.summary}"

    def with_notes(self, notes: Sequence[str]) -> "Answer":
        """The answer with these notes in place of its own."""
        return replace(self, record=replace(self.record, notes=notes))

    def with_section(self, section: Section) -> "Answer":
        """The answer with a further section in its summary and its report."""
        before = self.record.sections
        record = replace(self.record, sections=lambda: [*before(), section])
        return replace(self, record=record)

    def cross_validated(self, request: Request) -> "Answer":
        """The answer with its errors on rows that were held out."""
        scheme: Any = request.scheme or "random"
        held = self.fit.cross_validate(
            request.folds or 10, scheme, request.seed, n_jobs=request.n_jobs
        )
        known = held.dropna(subset=["observed", "predicted"])
        errors = known["observed"] - known["predicted"]
        inside = errors.abs() <= 1.96 * known["std_err"]
        if "lower" in known:  # a count's interval is not symmetric
            inside = known["observed"].between(known["lower"], known["upper"])
        figures = {
            "Cross-validated RMSE": np.sqrt(np.mean(errors**2)),
            "Mean absolute error": errors.abs().mean(),
            "S.D. of the outcome": known["observed"].std(),
            "Share inside 95% intervals": inside.mean(),
        }
        if "log_loss" in known:
            figures["Log loss"] = known["log_loss"].mean()
        if known["observed"].isin([0, 1]).all():  # the interval is for a probability
            del figures["Share inside 95% intervals"]
        what = "compact areas" if scheme == "blocks" else "scattered units"
        what = "periods" if len(self.fit.sample.times) > 1 else what
        text = (
            f"Each of {known['fold'].nunique()} folds of {what} was predicted by a fit "
            "that made all its choices without them. RMSE is the root mean squared "
            "error."
        )
        table = pd.DataFrame({"Held out": figures})
        columns = held[["predicted", "std_err", "fold"]].add_prefix("cv_")
        rows = self.rows.join(columns.astype({"cv_fold": "Int64"}))
        section = Section("Cross-validation", text, table)
        return replace(self, rows=rows).with_section(section)

    def prediction_section(self, dataset: Inputs) -> Section:
        """The predictions for a reader, in the outcome's own units."""
        assert self.predictions is not None
        scale, table = OutcomeScale.of(self.fit.sample.table), self.predictions
        text = (
            f"Predictions of {named(scale.name)} where it is empty ({len(table):,} of "
            "the rows), with 95% intervals."
        )
        if scale.steps:
            table = table[ENDS].apply(scale)
            text += f" The model is of {self.fit.name_y}, so each value is a median."
        table = named_rows(table, dataset.data, dataset.label)
        return Section("Predicted outcomes", text, table)

    def layer_columns(self) -> pd.DataFrame:
        """`rows`, and after log(price) also `fitted_price` and the like."""
        scale = OutcomeScale.of(self.fit.sample.table)
        if not scale.steps:
            return self.rows
        own = self.rows.filter(["fitted", *ENDS, "cv_predicted"]).apply(scale)
        suffix = scale.name if scale.name.isidentifier() else "own_scale"
        return self.rows.join(own.add_suffix(f"_{suffix}"))


def first_rows(section: Section, most: int) -> Section:
    """The section with its table cut short."""
    if section.table is None or len(section.table) <= most:
        return section
    text = f"{section.text} These are the first {most}; {LAYER} holds them all."
    return replace(section, text=text, table=section.table.head(most))


def as_text(section: Section, most: int) -> str:
    """A section for the terminal."""
    section = first_rows(section, most)
    table = [] if section.table is None else table_lines(section.table)
    return "\n".join([fill(section.text, WIDTH), *table, ""])
