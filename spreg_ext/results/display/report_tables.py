"""The report's own tables, and one set of headings for everybody's."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...exceptions import InputError, option
from ...inputs.messages import require_column
from ...inputs.tables.numeric import geometry_columns
from .record import FitRecord, Section
from .summary import PROBABILITIES, coefficient_table
from .wording import named

MOST_RESIDUALS = 10  # few enough to look up by hand
_PLAIN = "size loss_difference threshold kept pooled correction estimate weight"
_PLAIN += " predicted lower upper beyond_range change changed percent percent_lower"
_PLAIN += " percent_upper"
HEADINGS = {
    **dict.fromkeys(("Std.Error", "S.E.", "std_err"), "Std. error"),
    **dict.fromkeys(PROBABILITIES, "p-value"),
    "z-Statistic": "z",
    "t-Statistic": "t",
    "RMSE": "Cross-validated RMSE",
    "lam": "lambda",
    "pr2": "Pseudo R-squared",
    "logll": "Log likelihood",
    "aic": "AIC",
    "moran": "Moran's I",
    **dict.fromkeys(("schwarz", "Schwarz"), "BIC"),
    **{name: name.replace("_", " ").capitalize() for name in _PLAIN.split()},
}
# The summary prints these tables bare.
EXPLAINED = dict.fromkeys(
    ("Impacts", "Short-run impacts"),
    "The change in {y} when one column rises by 1 and the others stay fixed.",
)


def in_common_terms(section: Section, fit: FitRecord, finding: str) -> Section:
    """The section with the report's names, without what the headline has said."""
    table = section.table
    if table is not None:
        table = table.rename(
            index=lambda name: (
                named(fit.parameter_name(name)) if isinstance(name, str) else name
            )
        )
    text = section.text or EXPLAINED.get(section.title, "").format(
        y=named(fit.sample.name_y)
    )
    return replace(section, text=text.replace(finding, "").strip(), table=table)


def with_headings(section: Section) -> Section:
    if section.table is None:
        return section
    return replace(section, table=section.table.rename(columns=HEADINGS))


def coefficients(fit: FitRecord, bound: bool) -> Section:
    table = coefficient_table(fit)
    statistic = table.columns[2]
    table[statistic] = table[statistic].map("{:.2f}".format)
    text = fit.inference.sentence
    reasons = ["a change spreads between neighbours"] if fit.spills_over else []
    if bound:
        reasons.append("some variables enter through several columns")
    if reasons:
        text += (
            f" {', and '.join(reasons).capitalize()}, so read sizes from the impacts."
        )
    return Section("Coefficients", text.strip(), table)


def tests(fit: FitRecord, diagnostics: pd.DataFrame) -> Section:
    table = pd.DataFrame(
        {
            "Statistic": diagnostics["statistic"].map("{:.3f}".format),
            "df": diagnostics["df"].map("{:.0f}".format),
            "p-value": diagnostics["p_value"],
        }
    ).set_axis(diagnostics["test"].rename("Test"))
    text = "A p-value below 0.05 speaks against what the test assumes."
    if table.index.str.match("Wald|Likelihood ratio").any():
        text += " For a test of a term in the model, it means that the term is needed."
    if fit.inference.robust and table.index.str.match("Likelihood ratio").any():
        text += (
            " Where a Wald test and a likelihood ratio disagree, go by the Wald test: "
            "only it uses the robust standard errors."
        )
    if table.index.str.match("Stability").any():
        text += " For stability, it means that shocks die out."
    if table.index.str.endswith("(m)").any():
        text += " The lag's weights are called w, and those of the error process m."
    missing = table["p-value"].isna().to_numpy()
    text += "".join(f" {name.rstrip('.')}." for name in table.index[missing])
    return Section("Diagnostics", text, table[~missing])


def largest_residuals(fit: FitRecord, label: str | None) -> Section:
    table, rows = fit.sample.table, {k: v[:, 0] for k, v in fit.rows.items()}
    names = row_names(fit, label)
    columns = {"Observed": "observed", "Fitted": "fitted", "Residual": "residuals"}
    frame = pd.DataFrame({k: rows[v] for k, v in columns.items()}, names)
    if fit.sample.is_panel:
        periods = np.empty(len(names), dtype=object)
        for t, time in enumerate(fit.sample.times):
            periods[fit.sample.rows[fit.sample.period(t)]] = str(time)
        frame.insert(0, table.time or "Period", periods, allow_duplicates=True)
    text = f"Where {named(fit.sample.name_y)} is furthest from the fit."
    if fit.residual_name != "Residual":
        frame[fit.residual_name] = rows["filtered"]
        text += (
            f" A {fit.residual_name.lower()} is what the neighbours' residuals leave"
            " unexplained; the order, the maps and the tests use it."
        )
    order = np.argsort(-np.abs(rows["filtered"]), kind="stable")[:MOST_RESIDUALS]
    # Three digits of a typical residual are all that the values mean.
    frame, numbers = frame.iloc[order], frame.select_dtypes("number").columns
    digits = max(2 - int(np.floor(np.log10(np.nanstd(rows["residuals"]) or 1))), 0)
    texts = {name: frame[name].map(f"{{:,.{digits}f}}".format) for name in numbers}
    return Section("Largest residuals", text, frame.assign(**texts))


def row_names(fit: FitRecord, label: str | None) -> pd.Index:
    """The column `label`, or else a column called name, the ids or the index."""
    table, data = fit.sample.table, fit.sample.table.data
    if label is None:
        texts = [] if data is None else data.select_dtypes(exclude="number").columns
        called = (c for c in texts if re.fullmatch("name", str(c), re.IGNORECASE))
        label = next(filter(None, (table.unit, *called, table.ids)), None)
        if label is None:
            flat = table.labels.to_flat_index().map(str)
            return flat.rename(table.labels.name or "Row")
    elif data is None:
        raise InputError(
            f"{option('label', label)} names a column, but the fit was made from "
            "arrays. Use from_formula, or leave it out."
        )
    else:
        columns = [c for c in data.columns if c not in geometry_columns(data)]
        require_column(
            label, [*columns, *filter(None, data.index.names)], option("label=")
        )
    assert data is not None
    values = data[label] if label in data else data.index.get_level_values(label)
    # A name that several units share, or a missing one, needs the row beside it.
    names = pd.Series(np.asarray(values, dtype=object))
    names = names.map(str).where(names.notna(), "")
    shared = names.map(names.value_counts()) > len(fit.sample.times)
    word = "row " if pd.api.types.is_numeric_dtype(table.labels) else ""
    texts = [
        f"{name} ({word}{row})".strip() if vague or not name else name
        for name, vague, row in zip(names, shared, table.labels, strict=True)
    ]
    return pd.Index(texts, name=named(str(label)))
