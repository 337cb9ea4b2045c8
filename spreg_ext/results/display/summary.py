"""The text summary, in spreg's layout."""

from numbers import Integral, Real
from textwrap import wrap

import numpy as np
import pandas as pd

from .record import FitRecord

WIDTH = 84  # this and the next widths are those of spreg's summary
RULE = "-" * WIDTH
NAME_WIDTH = 20
COLUMN_WIDTH = 16
PROBABILITIES = ("Probability", "p-value", "p_value", "prob")


def summary_text(fit: FitRecord) -> str:
    """The whole summary."""
    heading, *rows = table_lines(coefficient_table(fit))
    lines = ["REGRESSION RESULTS", "-" * 18, "", *_header(fit), ""]
    lines += [RULE, heading, RULE, *rows, RULE]
    for section in fit.sections():
        lines += ["", section.title.upper(), *wrap(section.text, WIDTH)]
        if section.table is not None:
            lines += table_lines(section.table)
        lines += section.code.splitlines()
    if fit.notes:
        lines += ["", "NOTES"]
    for note in fit.notes:
        lines += wrap(note, WIDTH, initial_indent="- ", subsequent_indent="  ")
    return "\n".join([*lines, "=" * 32 + " END OF REPORT " + "=" * 37])


def coefficient_table(fit: FitRecord) -> pd.DataFrame:
    """The listed coefficients, under spreg's headings."""
    cells = fit.coefficients.to_numpy()
    statistic = f"{fit.inference.letter}-Statistic"
    return pd.DataFrame(
        cells[:, 1:].astype(float),
        pd.Index(cells[:, 0], dtype=object, name="Variable"),
        pd.Index(["Coefficient", "Std.Error", statistic, "Probability"], dtype=object),
    )


def probability(p: object) -> str:
    """A p-value as text. No test shows that something is impossible."""
    if not isinstance(p, Real):
        return number(p)
    return "<0.00001" if float(p) < 1e-5 else f"{p:.5f}"


def number(value: object, decimals: int = 5) -> str:
    """A cell as text: fixed decimals, unless they would hide the value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return " ".join(str(value).split())
    size = abs(float(value))
    if size and (size < 10.0 ** (1 - decimals) or size >= 1e8):
        return f"{value:.3e}"
    return f"{float(value) + 0.0:.{decimals}f}"


def table_cells(table: pd.DataFrame) -> list[list[str]]:
    """The heading and then each row as text, with the index first."""
    heading = (table.index.name or "", *table.columns)
    styles = [
        probability if name in PROBABILITIES else number for name in table.columns
    ]
    rows = (
        [number(name), *(style(v) for style, v in zip(styles, row, strict=True))]
        for name, row in zip(table.index, table.to_numpy(object), strict=True)
    )
    return [list(map(number, heading)), *rows]


def table_lines(table: pd.DataFrame) -> list[str]:
    """A table within the summary's width. Columns that do not fit go below."""
    labels, *columns = zip(*table_cells(table), strict=True)
    needs = [max(map(len, column)) + 2 for column in columns]
    # A long name widens its column while there is room, and then takes its own line.
    spare = max(WIDTH - sum(needs), NAME_WIDTH)
    first = min(max(NAME_WIDTH, *map(len, labels)), spare)
    blocks: list[list[int]] = [[]]
    for i, need in enumerate(needs):
        if blocks[-1] and first + need + sum(needs[j] for j in blocks[-1]) > WIDTH:
            blocks.append([])
        blocks[-1].append(i)

    lines = []
    for block in blocks:
        widths = [needs[i] for i in block]
        for _ in range(WIDTH - first - sum(widths)):
            if widths and min(widths) < COLUMN_WIDTH:
                widths[widths.index(min(widths))] += 1
        for row, label in enumerate(labels):
            if len(label) > first:
                lines += wrap(label, WIDTH)
                label = ""
            cells = (
                columns[i][row].rjust(w) for i, w in zip(block, widths, strict=True)
            )
            lines.append(label.rjust(first) + "".join(cells))
        lines.append("")
    return lines[:-1]


def _header(fit: FitRecord) -> list[str]:
    def line(left: str, value: object, right: str = "", other: object = "") -> str:
        text = f"{left:<20}:{number(value, 4):>12}"
        if not right:
            return text
        second = f"{right:<22}:{number(other, 3):>12}"
        return f"{text:<49}{second}" if len(text) < 49 else f"{text}\n{'':49}{second}"

    sample, y, value = fit.sample, fit.rows["observed"], fit.measures
    y = y[~np.isnan(y)]
    spread, sig2 = y.std(ddof=1), value["sig2"]
    lines = [
        *wrap(f"SUMMARY OF OUTPUT: {fit.title.upper()}", WIDTH),
        RULE,
        line("Data set", sample.settings.name_ds or "unknown"),
        line("Weights matrix", sample.name_w),
        line("Dependent Variable", sample.name_y, "Number of Observations", value["n"]),
        line("Mean dependent var", y.mean(), "Number of Variables", value["k"]),
        line("S.D. dependent var", spread, "Degrees of Freedom", value["df_resid"]),
    ]
    if sample.is_panel:
        units, periods = len(sample.units), len(sample.times)
        lines.append(line("Number of Units", units, "Number of Periods", periods))
    lines.append(line("Pseudo R-squared", value["pr2"]))
    if any(component.lags for component in fit.components):
        lines.append(f"Spatial Pseudo R-squared:{value['pr2_e']:8.4f}")
    if np.isnan(value["logll"]):
        return [
            *lines,
            line("Sigma-square", sig2),
            line("S.E of regression", sig2**0.5),
        ]
    sigma = "Sigma of the field" if fit.ratio_of else "S.E of regression"
    return [
        *lines,
        line("Log likelihood", value["logll"]),
        line("Sigma-square ML", sig2, "Akaike info criterion", value["aic"]),
        line(sigma, sig2**0.5, "Schwarz criterion", value["schwarz"]),
    ]
