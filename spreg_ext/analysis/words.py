"""What an analysis found, in sentences and tables."""

from collections.abc import Sequence
from itertools import zip_longest
from textwrap import wrap

import numpy as np
import pandas as pd

from ..inputs.dataset import Dataset
from ..results.display.effects import Effects
from ..results.display.record import Section
from ..results.display.summary import WIDTH
from ..results.display.wording import named
from .prediction.members import LEAST_SQUARES, MIX
from .question import joined

MOST_NAMED = 4  # variables in a sentence; the table has them all
NARROWEST_LABEL = 16  # "A rise of 0.1 in" stays on one line
MANY_TESTS = 5  # at 5% each, one of so many is clear by chance in over a fifth of fits
EFFECTS = {
    "direct": "Direct",
    "spillover": "Spillover",
    "effect": "Total",
    "least": "Smallest total",
    "most": "Largest total",
    "least_squares": "Least squares",
}
MODELS = {
    "cv_rmse": "RMSE",
    "cv_difference": "Above the best",
    "cv_difference_se": "Std. error",
    "weight": "Weight",
    "target_rmse": "In the target",
}


def effect_sentences(
    found: Effects, neighbours: str, most: int = MOST_NAMED
) -> list[str]:
    """The clear direct effects, then the clear spillovers, which reach `neighbours`.

    A variable has one sentence, for its clearest change.
    """
    table = found.table
    if table.empty:
        return []
    split = table[table["has_direct"]]
    direct, more = _clearest(split, "direct", most)
    place = " in the unit itself" if found.spills_over else ""
    sentences = [
        f"{_change(row)} goes with {_told(found, row, 'direct', '' if i else place)}."
        for i, (_, row) in enumerate(direct.iterrows())
    ]
    if more:
        sentences.append(f"{few(more)} also {_has(more)} a clear direct effect.")
    whole, rest = _clearest(table[~table["has_direct"]], "total", most - len(direct))
    sentences += [
        f"{_change(row)}, in a unit and its neighbours alike, goes with "
        f"{_told(found, row, 'total', '')}."
        for _, row in whole.iterrows()
    ]
    if rest:
        sentences.append(f"{few(rest)} {_has(rest)} a clear total effect.")
    clear = {*direct["variable"], *more, *whole["variable"], *rest}
    if unclear := [name for name in table["variable"].unique() if name not in clear]:
        subject = (
            f"{few(unclear)} {_has(unclear)} no" if clear else "No regressor has a"
        )
        sentences.append(f"{subject} clear direct effect.")
    spillovers, others = _clearest(table[table["has_spillover"]], "indirect", most // 2)
    sentences += [
        f"{_change(row)} spills over to {neighbours}: "
        f"{_told(found, row, 'indirect', ' in all')}."
        for _, row in spillovers.iterrows()
    ]
    if others:
        sentences.append(f"{few(others)} also {_has(others)} a clear spillover.")
    elif spillovers.empty and table["has_spillover"].any():
        sentences.append("No spillover is clear.")
    tested = table["variable"][table["has_spillover"]].nunique()
    if len(spillovers) == 1 and tested >= MANY_TESTS:
        sentences.append(f"Among {tested} variables, one such spillover can be chance.")
    return sentences


def _clearest(
    table: pd.DataFrame, kind: str, most: int
) -> tuple[pd.DataFrame, list[str]]:
    """The clearest change of the `most` clearest variables, and the other names."""
    clear = table[table[f"{kind}_clear"]]
    low, high = clear[f"{kind}_lower"], clear[f"{kind}_upper"]
    order = (
        ((high + low) / (high - low))
        .abs()
        .sort_values(ascending=False, kind="stable")
        .index
    )
    each = clear.loc[order].drop_duplicates("variable")
    return each.iloc[:most], list(each["variable"].iloc[most:])


def _change(row: pd.Series) -> str:
    return f"{row['text']}, {row['where']}," if row["where"] else str(row["text"])


def _told(found: Effects, row: pd.Series, kind: str, place: str) -> str:
    ends = np.sort(np.abs(row[[f"{kind}_lower", f"{kind}_upper"]].to_numpy(float)))
    low, high = (found.amount(end) for end in ends)
    return (
        f"a {'rise' if row[f'{kind}_upper'] > 0 else 'fall'} of "
        f"{found.amount(abs(row[kind]))} in {found.outcome}{place} "
        f"(95% interval {low} to {high})"
    )


def _has(names: Sequence[str]) -> str:
    return "has" if len(names) == 1 else "have"


def few(names: Sequence[str]) -> str:
    """The first names, and a count of the rest."""
    names, more = list(map(named, names)), len(names) - MOST_NAMED
    return joined([*names[:MOST_NAMED], f"{more} more"] if more > 0 else names)


def neighbours(data: Dataset, name: str | None) -> str:
    """Whom the matrix of this name reaches, in words."""
    if name is None:
        return "the neighbours"
    label = data.name_w if name in ("w", "m", "slx_w") else name
    matrix = (data.full or data).matrices[name]
    count = matrix.csr.nnz / matrix.n
    return f"about {count:,.0f} neighbours ({label})"


def effect_cells(found: Effects) -> pd.DataFrame:
    """Each effect and its interval as text, in a pair of columns for each kind.

    A dynamic panel's total is that of the long run, if it has one.
    """
    table = found.table
    has_total = table["has_spillover"] | ~table["has_direct"]
    columns = [
        ("Direct", table, "direct", table["has_direct"]),
        ("Spillover", table, "indirect", table["has_spillover"]),
        ("Total", table, "total", has_total),
    ]
    if found.long_run:
        columns[2] = "Long-run total", found.long_run.table, "total", has_total | True
    cells = []
    for heading, source, kind, is_stated in columns:
        if is_stated.any():
            values, lows, highs = (
                [found.amount(v, "" if end else "+") for v in source[kind + end]]
                for end in ("", "_lower", "_upper")
            )
            ends = pd.Series(map("({} to {})".format, lows, highs), table.index)
            ends = ends.where(source[f"{kind}_lower"].notna(), "")
            pair = pd.Series(values, table.index), ends
            cells += [part.where(is_stated, "").rename(heading) for part in pair]
    labels = [_change(row).rstrip(",") for _, row in table.iterrows()]
    return pd.concat(cells, axis=1).set_axis(labels) if cells else pd.DataFrame()


def _effect_lines(found: Effects) -> list[str]:
    """One table: each change on two lines, with the intervals under the effects."""
    cells = effect_cells(found)
    if cells.empty:
        return []
    headings = cells.columns[::2]
    widths = [max(len(h), cells[h].map(len).max(axis=None)) + 2 for h in headings]
    longest = max(len(word) for label in cells.index for word in label.split())
    room = max(WIDTH - sum(widths), NARROWEST_LABEL, longest + 2)
    room = min(room, max(map(len, cells.index)))

    def line(label: str | None, texts: Sequence[str] | None) -> str:
        columns = map(str.rjust, texts or (), widths)
        return ((label or "").ljust(room) + "".join(columns)).rstrip()

    lines = [
        "",
        f"EFFECTS ON {found.outcome}, WITH 95% INTERVALS",
        line("", [*headings]),
    ]
    for label, row in zip(cells.index, cells.to_numpy().tolist(), strict=True):
        label_lines = wrap(label, room, subsequent_indent="  ")
        lines += [
            line(*pair) for pair in zip_longest(label_lines, (row[::2], row[1::2]))
        ]
    return lines


def prediction_choice(table: pd.DataFrame) -> str:
    """What predicts, and how well, from the table of the models."""
    errors, weights = table["cv_rmse"], table["weight"]
    text = f"by a mix of {(weights > 0).sum()} models"
    if (weights > 0).sum() == 1:
        text = f"by the model {weights.idxmax()!r}"
    text += f". On units that were held out it typically misses by {errors[MIX]:.3g}"
    if LEAST_SQUARES in errors:
        text += f", and least squares by {errors[LEAST_SQUARES]:.3g}"
    return text


def effects_section(effects: pd.DataFrame, name_y: str) -> Section:
    """The effects of a rise by one, beside their range over the plausible models."""
    text = (
        f"The effect on {named(name_y)} when a regressor rises by one; the range of "
        "the total over the most plausible models of the whole map; and the slope in "
        "least squares."
    )
    table = effects[list(EFFECTS)].rename(columns=EFFECTS).rename_axis("Variable")
    return Section("Effects across the models", text, _blank_gaps(table))


def models_section(table: pd.DataFrame, notes: Sequence[str] = ()) -> Section:
    """The cross-validated errors."""
    text = (
        "Root mean squared errors on rows that each model had not seen, with every "
        "choice made again without them, the mix's weights included."
    )
    table = table.rename(columns=MODELS).rename_axis("Model")
    return Section("Prediction", " ".join([text, *notes]), _blank_gaps(table))


def _blank_gaps(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).where(table.notna(), "")


def summary(
    name_y: str, finding: str, found: Effects, lists: dict[str, list[str]], code: str
) -> str:
    """The whole analysis as text. `lists` holds sentences under their headings."""
    lines = [f"ANALYSIS OF {named(name_y)}", *wrap(finding, WIDTH)]
    lines += _effect_lines(found)
    for heading, sentences in lists.items():
        lines += ["", heading] if sentences else []
        for text in sentences:
            lines += wrap(text, WIDTH, initial_indent="- ", subsequent_indent="  ")
    return "\n".join([*lines, "", "TO REPEAT THE FIT", code])
