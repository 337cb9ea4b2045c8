"""A fit's effects: their table, what can be said of each, and what they rest on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..exceptions import Note, find_note
from ..inputs.dataset import Dataset
from ..inputs.messages import listing
from ..kernels.arrays import Array, Indices, stack_rows
from ..kernels.solvers.projection import span
from ..results.component import Component
from ..results.diagnostics import as_frame, dependence_tests
from ..results.display.changes import changes
from ..results.display.effects import Effects
from ..results.display.wording import figure
from ..results.estimates import squared_correlation
from ..results.fit import Fit
from ..results.impacts import Impacts

LEVEL = 0.05
# A regressor whose lag explains more of it than this differs from its neighbours' only
# at borders. Coordinates reach 0.99, and smooth noise, (I - 0.9 W)^-1 e, about 0.8.
OWN_LAG = 0.9
# Rows drive an effect if leaving out at most five, and at most a twentieth of all,
# moves it by half its size and by three standard errors. Normal noise hardly ever does.
MOST_ROWS, MOST_SHARE, STANDARD_ERRORS = 5, 0.05, 3.0
SOLE = 1e-8  # a row with a leverage this near to 1 alone sets its coefficient


def reach(fit: Fit) -> str | None:
    """The name of the matrix that carries most of the spillovers, if there are any."""
    shares: dict[str, float] = {}
    for part in fit.components:
        if name := part.durbin.matrix if part.durbin else next(iter(part.lags), None):
            shares[name] = shares.get(name, 0) + part.weight
    return max(shares, key=shares.__getitem__, default=None)


def without_spillover(fit: Fit) -> list[str]:
    """The regressors that have no spillover of their own, in a fit meant to give it."""
    data, main = fit.sample, fit._main
    lagged = main.durbin.columns if main.durbin else ()
    own = {j for place, j in enumerate(lagged) if main.beta[len(data.names) + place]}
    return [n for j, n in enumerate(data.names) if j >= data.constant and j not in own]


def without_split(fit: Fit) -> list[str]:
    """The regressors that are nearly their own lag, and so have only a total effect."""
    data, main, name = fit.sample, fit._main, reach(fit)
    note = find_note(fit.notes, "not_lagged")
    found = set(note.values["names"] if note else ())
    if name and main.durbin:
        x = data.structure.within(data.x)
        lags = data.structure.within(data.matrices[name].lag(data.x))
        for j in main.durbin.columns:
            if squared_correlation(x[:, :, j], lags[:, :, j]) > OWN_LAG:
                found.add(data.names[j])
    return [name for name in data.names if name in found]


def effect_table(
    fit: Fit,
    rivals: pd.DataFrame,
    least_squares: pd.Series,
    lacking: Sequence[str] = (),
) -> pd.DataFrame:
    """The fit's impacts, beside the totals of its `rivals`, which have a column each.

    The regressors in `lacking` have no spillover, since none was estimated.
    """
    own = fit.impacts()
    totals = pd.concat([own["total"], rivals], axis=1).reindex(own.index)
    table = pd.DataFrame(
        {
            "effect": own["total"],
            "lower": own["total_lower"],
            "upper": own["total_upper"],
            "least": totals.min(axis=1),
            "most": totals.max(axis=1),
            "least_squares": least_squares.reindex(own.index),
        }
    )
    for name, kind in (("direct", "direct"), ("spillover", "indirect")):
        for end in ("", "_lower", "_upper"):
            table[name + end] = own[kind + end]
    table.loc[table.index.isin(lacking), "spillover":] = np.nan
    return table


def total_impacts(data: Dataset, models: Sequence[Component]) -> pd.DataFrame:
    """A column of total impacts for each model, without the cost of its covariance."""
    exact = (replace(c, vm=np.zeros((len(c.parameters),) * 2)) for c in models)
    return pd.concat([Impacts(data, [c]).table()["total"] for c in exact], axis=1)


def typical_effects(fit: Fit, lacking: Sequence[str], hidden: str | None) -> Effects:
    """The effects of changes that a reader can picture, but none of `hidden`.

    Its table gains `has_direct` and `has_spillover`, which tell what may be stated.
    """
    unsplit, names = without_split(fit), fit.sample.names[fit.sample.constant :]
    moved = [set(change.columns) for change in changes(fit.sample, pd.Index(names))]
    has_direct = np.array([each.isdisjoint(unsplit) for each in moved], bool)
    is_lagged = np.array([each.isdisjoint(lacking) for each in moved], bool)

    def marked(found: Effects) -> Effects:
        has_spillover = has_direct & is_lagged & found.spills_over
        table = found.table.assign(has_direct=has_direct, has_spillover=has_spillover)
        table = table[(table["variable"] != hidden) & table["total"].notna()]
        later = found.long_run and marked(found.long_run)
        return replace(found, table=table, long_run=later)

    return marked(Effects.of(fit.as_record()))


def spatial_tests(least_squares: Fit, name: str) -> pd.DataFrame:
    """Moran's I and the LM tests of least squares, under the matrix of this name."""
    matrices = {name: least_squares.sample.matrices[name]}
    tests, multipliers = dependence_tests(least_squares, matrices)
    table = as_frame([*tests, *multipliers]).dropna(subset="p_value").set_index("test")
    table = table[["statistic", "p_value"]].set_axis(["Statistic", "p-value"], axis=1)
    return table.rename_axis(f"Test, on {name}")


def shows_dependence(least_squares: Fit, name: str) -> bool:
    """Whether Moran's I or an LM test rejects, under the best of the data's matrices.

    The level is shared among the matrices. With gaps the LM tests would cost more than
    all the rest of an analysis, so Moran's I decides alone.
    """
    data, level = least_squares.sample, LEVEL / len(least_squares.sample.matrices)
    if data.maps:
        e = least_squares._innovations
        return bool(data.structure.moran(e, data.matrices[name]).p_value < level)
    p = spatial_tests(least_squares, name)["p-value"]
    return bool(p.filter(["Moran's I", "LM lag", "LM error"]).min() < level)


def split_notes(fit: Fit) -> list[str]:
    """A note on the regressors that were lagged, though they are nearly their lag."""
    names = [n for n in without_split(fit) if n not in without_spillover(fit)]
    if not names:
        return []
    text = (
        f"Nearly the same among neighbours: {listing(names)}. Each has a total effect, "
        "but no reliable split into a direct effect and a spillover."
    )
    return [Note("own_lag", text, names=names)]


def bound_notes(fit: Fit) -> list[str]:
    """A note if a rho cannot be told from its bound, where the total is infinite."""
    critical, matrices = fit.inference.critical(1 - LEVEL), fit.sample.matrices
    for part in fit._reported:
        for place, (name, rho) in enumerate(part.lags.items(), len(part.beta)):
            highest = rho + critical * np.sqrt(part.vm[place, place])
            if part.weight > LEVEL and highest > matrices[name].interval.upper:
                text = (
                    f"A model with {part.weight:.0%} of the weight has rho = "
                    f"{rho:.2f}, not clear of its bound. So spillovers have very wide "
                    "intervals. A regressor for the broad trend may narrow them."
                )
                return [Note("near_bound", text, rho=rho)]
    return []


def influence_notes(fit: Fit) -> list[str]:
    """A note on each set of a few rows without which a slope would be far different.

    The slopes are those of the leading model, with rho and lambda held fixed.
    """
    data, main = fit.sample.whitened, fit._main
    error, within = main.error_filter(data.matrices), data.structure.within
    q, r, kept = span(stack_rows(within(error.apply(main.regressors(data)))))
    e = within(fit._innovations).ravel()
    units = data.unit_of_row.ravel() if data.is_panel else None
    pulls, drivers = q @ np.linalg.inv(r).T, dict[tuple[int, ...], list[str]]()
    for j, pull in zip(kept, pulls.T, strict=True):
        if not data.constant <= j < len(data.names):
            continue
        if found := _deletion(q, e - q @ (q.T @ e), pull, main.beta[j], units):
            move = f"{data.names[j]} from {figure(main.beta[j])} to {figure(found[1])}"
            drivers.setdefault(found[0], []).append(move)
    notes: list[str] = []
    for rows, moves in drivers.items():
        names = _row_names(fit.sample, rows)
        text = (
            f"A few rows drive an effect. Leaving out {', '.join(names)} moves the "
            f"slope of {', and of '.join(moves)}."
        )
        notes.append(Note("influential_rows", text, rows=names))
    return notes


def _deletion(
    q: Array, e: Array, pull: Array, slope: float, units: Indices | None
) -> tuple[tuple[int, ...], float] | None:
    """The fewest rows that drive a slope, and the slope without them.

    Rows go one at a time, by their DFBETA (Belsley, Kuh and Welsch 1980). `q` spans the
    columns, `pull` is the slope's derivative in y, and `units` have their own effects.
    """
    own = 0.0 if units is None else 1 / np.bincount(units)[units]
    left, free = 1 - np.sum(q**2, axis=1) - own, len(e) - q.shape[1] - np.sum(own)
    rows, earlier, shift = list[int](), list[Array](), 0.0
    for _ in range(min(MOST_ROWS, max(int(MOST_SHARE * len(e)), 1), int(free) - 2)):
        moves = np.divide(-pull * e, left, np.zeros(len(e)), where=left > SOLE)
        i = int(np.argmax(moves * np.sign(shift) if shift else np.abs(moves)))
        if not moves[i]:
            break
        # Column i of the residual maker, without the rows that have gone.
        column = -(q @ q[i]) - sum(other * other[i] for other in earlier)
        if units is not None:
            column -= own * (units == units[i])
        column[i] += 1
        e, pull = e - column * e[i] / left[i], pull - column * pull[i] / left[i]
        earlier.append(column / np.sqrt(left[i]))
        left, shift = left - earlier[-1] ** 2, shift + moves[i]
        rows.append(i)
        error = np.sqrt(pull @ pull * (e @ e) / (free - len(rows)))
        size = max(abs(slope), abs(slope + shift))
        if abs(shift) > max(size / 2, STANDARD_ERRORS * error):
            return tuple(sorted(rows)), slope + shift
    return None


def _row_names(data: Dataset, rows: Sequence[int]) -> list[str]:
    """Each row's label, or a panel's unit and period. `rows` count along `data.y`."""
    units = [listing(data.units[[i]]) for i in data.unit_of_row.ravel()[list(rows)]]
    if not data.is_panel:
        return [f"row {unit}" for unit in units]
    periods = data.structure.periods(data.y.shape).ravel()[list(rows)]
    return [f"{u} in {data.times[t]}" for u, t in zip(units, periods, strict=True)]
