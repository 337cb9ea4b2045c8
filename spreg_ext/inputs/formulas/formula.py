"""Formulas, through formulaic."""

import ast
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import DataWarning, InputError, MissingValueError, option, warn
from ...kernels.arrays import Indices, Mask
from ...kernels.process import quiet
from ..messages import listing, require_column
from ..tables.frames import as_pandas, with_text_names
from ..tables.numeric import as_numbers, geometry_columns
from ..tables.table import Table
from .coding import Coding, Side, explained, spread
from .expressions import FUNCTIONS, parse, settled
from .further_effects import EffectTerm, effect_terms
from .lags import Lags
from .variables import Sources, require_room


def formula_table(
    formula: str,
    data: pd.DataFrame,
    *,
    ids: str | None = None,
    unit: str | None = None,
    time: str | None = None,
    among: Mask | bool = True,
    time_effects: bool | None = False,
) -> Table:
    """Evaluate `formula` on `data`, in the rows that `among` marks.

    `ids`, `unit` and `time` name columns or index levels. A panel's further effects
    are absorbed beside `time_effects`, or stay columns if that is None.
    """
    data = with_text_names(as_pandas(data))
    if not isinstance(formula, str) or not isinstance(data, pd.DataFrame):
        raise TypeError(
            "from_formula takes a formula such as 'y ~ a + b' and then a DataFrame; "
            f"got {type(formula).__name__} and {type(data).__name__}."
        )
    if data.empty:
        raise InputError("The data has no rows.")
    keys: dict[str, Any] = {"ids": ids, "unit": unit, "time": time}
    levels = [name for name in data.index.names if name is not None]
    for role, name in keys.items():
        if name is not None:
            require_column(name, [*data.columns, *levels], f"{role}=")

    _require_quoted_numbers(formula, data)
    reserved = [*geometry_columns(data), *keys.values()]
    parsed = _parse(formula, [c for c in data.columns if c not in reserved])
    lags, spellings = Lags(unit, time), dict[str, str]()
    with explained(formula):
        lhs, rhs = (
            _rewritten(side, lambda code: lags.extract(code, data), spellings)
            for side in (parsed.lhs, parsed.rhs)
        )
        given, data = data, lags.added_to(data, tuple(lags.shifts))
    lead_in = lags.lead_in(data) if lags.shifts else None
    if lead_in is not None and lead_in.all():
        raise InputError(
            f"The lags in {formula!r} reach past all the periods. Use shorter ones."
        )
    absorbed: dict[Any, EffectTerm] = {}
    trends: list[Any] = []
    if unit and time and time_effects is not None:
        with explained(formula):
            absorbed, trends = effect_terms(rhs, data, unit, time, time_effects)
    if absorbed:
        rhs = type(rhs)(
            [term for term in rhs if term not in absorbed], _ordering="none"
        )
    outcome, regressors = (Sources.of(side, data) for side in (lhs, rhs))
    used = outcome.names + regressors.names
    blanks = {name: data[name].isna().to_numpy() for name in used}
    # Levels and centres must come from the rows that can be fitted.
    complete = outcome.complete(data) & regressors.complete(data) & among
    if not complete.any():
        gaps = [name for name in blanks if blanks[name].any()]
        empty = [name for name in gaps if blanks[name].all()]
        raise MissingValueError(
            f"No row is complete: values are missing in {listing(empty or gaps)}. "
            "Fill them in, or leave those columns out."
        )

    rows, outcomes = (side.rows(data, complete) for side in (regressors, outcome))
    with explained(formula):
        rhs = _rewritten(rhs, lambda code: settled(code, rows), spellings)
        lhs = _rewritten(lhs, lambda code: settled(code, outcomes), spellings)
        require_room(rhs, rows)
        right = rhs.get_model_matrix(rows, FUNCTIONS, na_action="ignore")
        if str(lhs) in outcome.names:
            as_numbers(data[str(lhs)], "the outcome")
        left = lhs.get_model_matrix(outcomes, FUNCTIONS, na_action="ignore")
    if left.shape[1] != 1:
        raise InputError(
            f"The left of {formula!r} must be one numeric outcome; it gives "
            f"{left.shape[1]} columns."
        )
    _warn_of_lagged_outcome(lags, outcome, regressors)

    def as_written(name: object) -> str:
        text = str(name)
        for new, old in reversed(spellings.items()):
            text = text.replace(new, old)
        return text

    indices = {as_written(t): i for t, i in right.model_spec.term_indices.items()}
    constant = indices.pop("1", None) is not None
    terms = {term: tuple(i - constant for i in at) for term, at in indices.items()}
    further = tuple(absorbed.values()), tuple(map(as_written, trends))
    sides = Side(outcome, left.model_spec), Side(regressors, right.model_spec)
    return Table(
        y=spread(left, complete)[:, 0],
        x=spread(right, complete)[:, constant:],
        name_y=as_written(left.columns[0]),
        names=tuple(map(as_written, right.columns[constant:])),
        index=data.index,
        data=given,
        coding=Coding(
            formula, *sides, constant, terms, lags if lags.shifts else None, *further
        ),
        blanks=blanks,
        lead_in=lead_in,
        **keys,
    )


def without_lost_levels(table: Table, rows: Indices) -> Table:
    """The table coded again, if a level occurs only outside the rows to be fitted."""
    coding, data = table.coding, table.data
    if coding is None or data is None or table.is_part:
        return table
    as_coded = len(table.names) + coding.constant == len(coding.right.spec.column_names)
    if not as_coded or all(
        data[name].iloc[rows].nunique() >= len(coding.levels(name))
        for name in coding.variables
    ):
        return table
    among = np.isin(np.arange(len(data)), rows)
    time_effects = bool(coding.absorbed) if coding.absorbed or coding.trends else None
    return coded_again(table, among=among, time_effects=time_effects)


def coded_again(table: Table, **arguments: Any) -> Table:
    """The table with its regressors coded under other arguments of `formula_table`."""
    assert table.coding is not None
    arguments |= {"ids": table.ids, "unit": table.unit, "time": table.time}
    with quiet():  # its warnings were given the first time
        new = formula_table(table.coding.formula, table.data, **arguments)
    return replace(table, x=new.x, names=new.names, coding=new.coding)


def _parse(formula: str, columns: list[Any]) -> Any:
    from formulaic import Formula

    with explained(formula):
        # The context tells "." which columns it stands for.
        available = {"__formulaic_variables_available__": list(map(str, columns))}
        parsed = Formula(formula, _context=available)
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if any(side is None or isinstance(side, tuple) for side in sides):
        raise InputError(
            "A formula needs an outcome and one set of regressors, as in "
            f"'y ~ a + b'; got {formula!r}."
        )
    return parsed


def _require_quoted_numbers(formula: str, data: pd.DataFrame) -> None:
    """Refuse a column named like a number where it is a term or a whole argument."""
    text = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "x", formula)
    for found in re.finditer(r"(?<![\w.])\d{2,}(?![\w.])", text):
        before, after = text[: found.start()].strip(), text[found.end() :].strip()
        opened: list[str] = []
        for bracket in re.findall(r"\w?[({\[]|[)}\]]", before):
            opened = opened[:-1] if bracket in ")}]" else [*opened, bracket]
        in_code = any(bracket != "(" for bracket in opened)
        alone = before.endswith("(") and after.startswith(")")
        if found[0] in data.columns and (alone or not in_code):
            raise InputError(
                f"A formula reads {found[0]} as a number. For the column of that name, "
                f"put it between backticks: `{found[0]}`."
            )


def _rewritten(
    side: Any, change: Callable[[str], str], spellings: dict[str, str]
) -> Any:
    """The side with its Python factors changed. `spellings` maps each to the old."""
    from formulaic.parser.types import Factor, Term

    new = {}
    for old in dict.fromkeys(factor for term in side for factor in term.factors):
        if old.eval_method.value == "python" and (code := change(old.expr)) != old.expr:
            if isinstance(parse(code), ast.Name):
                new[old] = Factor(code.strip("`"), eval_method="lookup")
            else:
                new[old] = Factor(code, eval_method="python")
            spellings[new[old].expr] = old.expr
    if not new:
        return side
    terms = [
        Term([new.get(factor, factor) for factor in term.factors]) for term in side
    ]
    return type(side)(terms, _ordering="none")


def _warn_of_lagged_outcome(lags: Lags, outcome: Sources, regressors: Sources) -> None:
    own = set(lags.columns(outcome.names))
    for name in regressors.names:
        if name in lags.shifts and len(own) == 1 and own == set(lags.columns((name,))):
            warn(
                f"{name} is the outcome's own past. With unit effects its coefficient "
                "is biased, the more so the fewer the periods. Leave it out and pass "
                f"{option('dynamic', 'time')}, which corrects for that.",
                DataWarning,
            )
