"""One fit, this package's or spreg's, as a column of a comparison."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...exceptions import InputError
from ...kernels.arrays import Array
from ..compare_spreg import is_spreg, read_spreg
from ..display.wording import named
from ..fit import Fit
from ..impacts import KINDS

# Slopes come first in the table, and then these.
PLACES = {"rho": 1, "lambda": 2, "variance": 3}
# Impacts follow, in this order. Each begins the names of its rows.
IMPACTS = tuple(
    f"{horizon}{kind}: ".capitalize() for horizon in ("", "long-run ") for kind in KINDS
)


@dataclass(frozen=True)
class Column:
    """`terms` holds each coefficient's value, standard error, p-value and place.

    Likelihoods compare between columns of one `outcome` and one `likelihood`.
    """

    terms: Mapping[str, tuple[float, float, float, int]]
    measures: Mapping[str, float]
    outcome: Array
    likelihood: str
    regressors: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    model: str = ""
    numbered: bool = False
    renumbered: bool = False
    effects_note: str = ""


def columns_of(fits: Mapping[Any, Any], impacts: bool) -> dict[Any, Column]:
    """The columns, in which one name means one regressor."""
    columns = {title: _column(title, fit) for title, fit in fits.items()}
    known: dict[str, Array] = {}
    for title in sorted(
        columns, key=lambda t: (columns[t].renumbered, columns[t].numbered)
    ):
        if columns[title].numbered:
            columns[title] = _renamed(title, columns[title], known)
        known = {**columns[title].regressors, **known}
    for title, column in columns.items():
        terms = {named(name): term for name, term in column.terms.items()}
        if len(terms) < len(column.terms):
            raise InputError(f"labels gives two terms of {title!r} the same name.")
        if impacts and isinstance(fits[title], Fit):
            terms |= _impacts(fits[title])
        columns[title] = replace(column, terms=terms)
    return columns


def _column(title: object, fit: Any) -> Column:
    if isinstance(fit, Fit):
        return _own(fit)
    if is_spreg(fit):
        return _spregs(fit)
    raise TypeError(
        f"{title!r} must be a fit from spreg_ext or spreg; got {type(fit).__name__}. "
        "For a table with other packages' fits, use maketables.ETable."
    )


def _own(fit: Fit) -> Column:
    record, sample = fit.as_record(), fit.sample
    rows, seen = [], set()
    for name, value, error, _, p in record.coefficients.to_numpy():
        spatial = name not in sample.names or name in seen
        seen.add(name)
        name = record.parameter_name(name)
        role = name.partition(" (")[0] if spatial else ""
        rows.append((name, role, value, error, p))
    regressors = {
        name: sample.in_row_order(sample.x[:, :, at])[:, 0]
        for at, name in enumerate(sample.names)
        if _is_numbered(name)
    }
    notes = [record.inference.sentence]
    if record.ratio_of:
        notes.append(f"Estimates are changes in the logarithm of {record.ratio_of}.")
    effects = ", ".join(map(named, record.fixed_effects))
    return Column(
        _terms(rows),
        record.measures,
        np.sort(fit.y[~np.isnan(fit.y)]),
        # Random effects count the rows as a pooled fit does.
        "counts" if record.ratio_of else fit.effects.replace("random", "none"),
        regressors,
        tuple(notes),
        effects_note=f"Fixed effects: {effects}." if effects else "",
    )


def _impacts(fit: Fit) -> dict[str, tuple[float, float, float, int]]:
    """The impacts of the listed regressors, each tested as a coefficient is."""
    terms, listed = {}, set(fit.as_record().coefficients["var_names"])
    tables = [fit.impacts()]
    if fit.sample.dynamic and getattr(fit, "stable", False):
        tables.append(fit.impacts(horizon="long"))
    for place, (table, kind) in enumerate(product(tables, KINDS)):
        for name, value, error in table[[kind, f"{kind}_se"]].itertuples():
            if value and name in listed:
                p = float(fit.inference.p_values(value / (error or np.nan)))
                row = IMPACTS[place] + named(name)
                terms[row] = (value, error, p, len(PLACES) + 1 + place)
    return terms


def _spregs(fit: Any) -> Column:
    read = read_spreg(fit)
    table, n, logll = read.table.copy(), len(read.y), read.logll
    if (lag := table["role"] == "rho").sum() == 1:
        table.loc[lag, "name"] = "rho"
    # spreg's ML_Error leaves lambda out of its criteria.
    aic, schwarz = (-2 * logll + cost * len(table) for cost in (2, np.log(n)))
    measures = {"n": n, "pr2": read.pr2, "logll": logll, "aic": aic, "schwarz": schwarz}
    # Its fixed effects count nT rows, and its older panels leave out a constant.
    kind = re.search("Panel_FE|Panel_RE_Error|FE", read.model)
    regressors = {k: v for k, v in read.regressors.items() if _is_numbered(k)}
    regressors = {} if kind else regressors  # it keeps them demeaned
    return Column(
        _terms(table.to_numpy()),
        measures,
        np.sort(read.y),
        kind[0] if kind else "none",
        regressors,
        () if read.linear else (f"{read.model}'s coefficients are not all slopes.",),
        read.model,
        numbered=bool(regressors) or read.renumbered,
        renumbered=read.renumbered,
    )


def _terms(rows: Any) -> dict[str, tuple[float, float, float, int]]:
    terms = {}
    for name, role, value, error, p in rows:
        # A regressor may have the name of a spatial parameter.
        free = f"{name} (spatial)" if name in terms else name
        terms[free] = (value, error, p, PLACES.get(role, 0))
    return terms


def _is_numbered(name: str) -> bool:
    return bool(re.fullmatch(r"var_\d+", name))


def _renamed(title: object, column: Column, known: Mapping[str, Array]) -> Column:
    """spreg numbers the columns that it keeps, so find them by their values."""

    def same(first: Array, second: Array) -> bool:
        return first.shape == second.shape and np.allclose(first, second, 1e-9, 0)

    names = {
        name: next((k for k in (name, *known) if k in known and same(known[k], x)), "")
        for name, x in column.regressors.items()
    }
    if not (known and (column.renumbered or all(names.values()))):
        return column
    new = {name: found or name for name, found in names.items()}
    unsure = not names or any(name in known for name in names if not names[name])
    if unsure or len(set(new.values())) < len(new):
        raise InputError(
            f"spreg's {column.model} dropped a constant column of x from {title!r} and "
            "numbered the rest anew, so its var_1 may not be that of the other fits. "
            "Fit it with name_x=, or without that column."
        )

    def rename(name: str) -> str:
        return re.sub(r"var_\d+$", lambda found: new.get(found[0], found[0]), name)

    return replace(
        column,
        terms={rename(name): term for name, term in column.terms.items()},
        regressors={new[name]: x for name, x in column.regressors.items()},
    )
