"""The impacts of typical changes, as sentences and as the table behind them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ..impacts import KINDS
from .changes import changes
from .plots.charts import impact_dots
from .plots.style import label, make_room
from .record import FitRecord, Section
from .wording import few, figure, logarithm, named

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TOLD = 6  # sentences that fit beside the map on the first screen
MOST_DRAWN = 20  # rows of a plot that fit on a page
MOST_LEVELS = 2  # of a category, in words; with more, the table has them
LEVEL = 0.95


@dataclass(frozen=True)
class Effects:
    """A row a change, with its impacts: in percent if the outcome is a logarithm."""

    table: pd.DataFrame
    outcome: str
    unit: str
    spills_over: bool
    title: str
    long_run: "Effects | None"

    @classmethod
    def of(cls, fit: FitRecord, horizon: str = "short") -> "Effects":
        table, log = _impacts(fit, horizon), logarithm(fit.sample.name_y)
        log = (fit.ratio_of, 1.0) if fit.ratio_of else log
        title, long_run = "Impacts of typical changes", None
        if fit.sample.dynamic:
            title = f"{horizon.title()}-run {title.lower()}"
            with suppress(InputError):  # an unstable fit has no long run
                long_run = cls.of(fit, "long") if horizon == "short" else None
        lagged = horizon == "long" and fit.sample.dynamic == "both"
        rest = fit.spills_over or lagged, title, long_run
        table["clarity"] = (table["total"] / table["total_se"]).abs()
        for kind in KINDS:
            ends = np.sign(table[f"{kind}_lower"]) * np.sign(table[f"{kind}_upper"])
            table[f"{kind}_clear"] = ends > 0
        if log is None:
            return cls(table, named(fit.sample.name_y), "", *rest)
        amounts = [kind + end for kind in KINDS for end in ("", "_lower", "_upper")]
        table[amounts] = 100 * np.expm1((log[1] * table[amounts]).clip(upper=600))
        return cls(table, named(log[0]), "%", *rest)

    def sentences(self) -> list[str]:
        """A sentence for each of the clearest variables, and lists of the others."""
        table = self.table
        flags = pd.DataFrame(
            {
                "clear": table["total_clear"],
                "local": table["direct_clear"],
                "estimated": table["total_se"].notna(),
                "used": table[list(KINDS)].fillna(0).any(axis=1),
                "known": table["total"].notna(),
            }
        )
        has = flags.groupby(table["variable"], sort=False).any()
        clarity = table[table["total_clear"]].groupby("variable")["clarity"].max()
        clear = list(clarity.sort_values(ascending=False, kind="stable").index)
        rest = has[~has["clear"]]
        groups = {
            "Also clear": clear[MOST_TOLD:],
            "Clear in the unit itself, but not in total": rest.query("local").index,
            "Not clearly different from zero in total": rest.query(
                "estimated and not local"
            ).index,
            "Estimated without a standard error": rest.query(
                "used and not estimated"
            ).index,
            "Left out of the model": rest.query(
                "known and not used and not estimated"
            ).index,
            "Without an impact that can be stated": rest.query("not known").index,
        }
        told = [self._told(table[table["variable"] == v]) for v in clear[:MOST_TOLD]]
        return told + [f"{k}: {few(list(v))}." for k, v in groups.items() if len(v)]

    def section(self) -> list[Section]:
        if (table := self._stated).empty:
            return []
        cells = {
            kind.title(): [self._cell(row, kind) for _, row in table.iterrows()]
            for kind in (KINDS if self.spills_over else KINDS[2:])
        }
        names = (table["text"] + ", " + table["where"]).str.removesuffix(", ")
        text = f"The change in {self.outcome}, with its 95% interval in brackets."
        if self.spills_over:
            text += (
                " The direct impact is on the unit itself, and the indirect one is "
                "summed over all other units. Intervals can be lopsided, so they are "
                "a better guide than standard errors."
            )
            if self.unit:
                text += " Percentages compound, so they need not add up."
        frame = pd.DataFrame(cells, pd.Index(names, name="Change"))
        later = self.long_run.section() if self.long_run else []
        return [Section(self.title, text, frame), *later]

    def plot(self, ax: "Axes") -> "Axes":
        """The impacts of a typical change in each variable."""
        table = self._stated.sort_values("clarity", ascending=False, kind="stable")
        table = table.head(MOST_DRAWN).sort_index()
        impact_dots(ax, table["text"], table, KINDS if self.spills_over else KINDS[2:])
        lines = table["text"].map(label) + "\n" + table["where"].map(label)
        ax.set_yticks(range(len(table)), lines.str.strip())
        if table["where"].any():
            make_room(ax, 1.5 * len(table))
        ax.set_xlabel(f"Change{' in percent' if self.unit else ''}, with 95% interval")
        cut = f" (the clearest {len(table)})" if len(table) < len(self._stated) else ""
        ax.set_title(f"Impacts on {label(self.outcome)}{cut}")
        return ax

    @property
    def _stated(self) -> pd.DataFrame:
        return self.table[self.table[list(KINDS)].fillna(0).any(axis=1)]

    def _told(self, rows: pd.DataFrame) -> str:
        # A lasso may have dropped the interaction that set the conditions apart.
        if len(rows) > 1 and len(rows.drop_duplicates(["text", "total"])) == 1:
            rows = rows.iloc[:1].assign(where="")
        if (base := rows["base"].iloc[0]) and len(rows) > MOST_LEVELS:
            low, high = (self.amount(v, "+") for v in rows["total"].agg(["min", "max"]))
            return (
                f"Against {named(rows['variable'].iloc[0])} being {base}, the other "
                f"levels go with {low} to {high} in {self.outcome}. Of these "
                f"{len(rows)} differences, {rows['total_clear'].sum()} can be told "
                "from zero: see the table of impacts."
            )
        if len(rows) > 1 or not self.spills_over:
            return " ".join(
                f"{text} goes "
                + "; ".join(self._clause(row) for _, row in same.iterrows())
                + "."
                for text, same in rows.groupby("text", sort=False)
            )
        row = rows.iloc[0]
        own, others = (self.amount(row[kind], "+") for kind in KINDS[:2])
        doubted = [kind for kind in KINDS[:2] if not row[f"{kind}_clear"]]
        doubt = {
            (): "",
            ("direct",): " (the first part alone is not clear)",
            ("indirect",): " (the second part alone is not clear)",
        }.get(tuple(doubted), " (neither part alone is clear)")
        return (
            f"{row['text']} goes {self._clause(row)}: {own} in the unit itself, and "
            f"{others} over all other units{doubt}."
        )

    def _clause(self, row: pd.Series) -> str:
        ends = row[["total_lower", "total_upper"]].to_numpy(dtype=float)
        change = "no clear change"
        if row["total_clear"]:
            ends = np.sort(np.abs(ends))
            direction = "rise" if row["total_upper"] > 0 else "fall"
            change = f"a {direction} of {self.amount(abs(row['total']))}"
        text = f"with {change} in {self.outcome} {row['where']}".strip()
        if not np.isfinite(ends).all():
            return text
        return f"{text} (95% interval {' to '.join(map(self.amount, ends))})"

    def _cell(self, row: pd.Series, kind: str) -> str:
        value, *ends = (row[kind + end] for end in ("", "_lower", "_upper"))
        interval = f" ({' to '.join(map(self.amount, ends))})"
        return self.amount(value, "+") + (interval if np.isfinite(ends).all() else "")

    def amount(self, value: float, sign: str = "") -> str:
        """An impact as text, in percent where that applies."""
        if self.unit and abs(value) < 100:
            value = round(value, 1) if abs(value) >= 1 else float(f"{value:.2g}")
        return figure(value, sign) + self.unit


def _impacts(fit: FitRecord, horizon: str) -> pd.DataFrame:
    """A row a change: its words, and the columns of `impacts`."""
    each = fit.impacts(LEVEL, horizon=horizon)
    found = changes(fit.sample, each.index)
    weights = [
        {name: size for name, size in change.columns.items() if name in each.index}
        for change in found
    ]
    table = pd.DataFrame(np.nan, range(len(found)), each.columns)
    plain = [i for i, w in enumerate(weights) if len(w) == 1 and min(w.values()) > 0]
    if plain:
        names, sizes = zip(
            *(next(iter(weights[i].items())) for i in plain), strict=True
        )
        table.iloc[plain] = each.loc[list(names)].mul(list(sizes), axis=0).to_numpy()
    if mixed := sorted({i for i, w in enumerate(weights) if w} - set(plain)):
        contrasts = pd.DataFrame([weights[i] for i in mixed]).fillna(0.0)
        combined = fit.impacts(LEVEL, horizon=horizon, contrasts=contrasts)
        table.iloc[mixed] = combined[each.columns].to_numpy()
    for name in ("variable", "text", "where", "base"):
        table[name] = pd.Series([getattr(c, name) for c in found], dtype=object)
    table["mixed"] = [len(w) > 1 for w in weights]
    return table
