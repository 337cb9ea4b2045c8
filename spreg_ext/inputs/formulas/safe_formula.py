"""Formulas that cannot run code, for text from the command line.

formulaic evaluates a formula as Python. So the user's text is never passed on: a new
formula is written from the parts that are allowed, and checked again as formulaic
reads it.
"""

import ast
import math
import re
from typing import Any

import pandas as pd

from ...exceptions import InputError
from ..files.names import resolve_column
from .safe_expression import backtick_hint, checked_expression, quoted
from .text_columns import require_unmixed

MOST_CHARACTERS = 10_000
MOST_TERMS = 5_000
_OPERATORS = re.compile(r"(?:\*\*|[~*/:^])?[-+]*|in")


def checked_formula(text: str, data: pd.DataFrame) -> str:
    """Rewrite a formula with the real column names, or refuse it.

    Only columns, numbers, arithmetic, formula operators and a fixed list of
    transforms are allowed.

    Examples
    --------
    >>> import pandas as pd
    >>> data = pd.DataFrame({"Rent": [1.0], "AREA": [2.0], "per room": [3.0]})
    >>> checked_formula("log(rent) ~ sqrt(area) + I(area^2) + `Per Room`", data)
    'log(Rent) ~ np.sqrt(AREA) + I(AREA ** 2) + `per room`'
    """
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    if len(text) > MOST_CHARACTERS:
        raise InputError(f"A formula may have {MOST_CHARACTERS:,} characters at most.")
    try:
        parts = [_rewritten(token, data) for token in tokenize(text)]
        formula = " ".join(parts)
        if sum(part[0] == "~" for part in parts) != 1 or "~" in (parts[0], parts[-1]):
            raise InputError(
                "A formula needs one ~ between the outcome and the regressors, as in "
                f"'y ~ a + b'; got {text!r}."
            )
        _check_as_parsed(formula, data)
    except (FormulaicError, SyntaxError) as error:
        reason = str(getattr(error, "msg", error)).splitlines()[0]
        raise InputError(f"Cannot read the formula {text!r}: {reason}") from None
    except (RecursionError, MemoryError):
        raise InputError("The formula is too long or too deeply nested.") from None
    return formula


def _rewritten(token: Any, data: pd.DataFrame) -> str:
    kind, text = token.kind.value, token.token
    if kind == "python":
        code = checked_expression(text, data)
        return code if re.match(r"[\w.]+\(", text) and _is_call(code) else f"I({code})"
    if kind == "name" and text != ".":
        name = _resolved(text, token.source, data)
        require_unmixed(name, data)
        if data[name].dtype.kind in "mM":
            raise InputError(
                f"Column {name!r} holds dates. Write C({name}) for a level a date, or "
                "store them as numbers, such as years."
            )
        return quoted(name)
    if kind == "value" and text in data.columns and len(text) > 1:
        raise InputError(f"In a formula, {text} is a number. {backtick_hint(text)}")
    if kind == "value" and re.fullmatch("0|[1-9][0-9]?", text):
        return text
    if kind == "context" and text in "()":
        return text
    if kind == "operator" and _OPERATORS.fullmatch(text):
        return "%in%" if text == "in" else text
    advice = (
        "Name each regressor."
        if text == "."
        else "Put arithmetic inside I(), and odd column names between backticks."
    )
    raise InputError(
        f"{text!r} is not allowed between the terms of a formula. {advice}"
    )


def _resolved(text: str, formula: str, data: pd.DataFrame) -> Any:
    try:
        return resolve_column(text, data.columns)
    except InputError as error:
        for name in map(str, data.columns):
            bare = f"`{name}`" not in formula and name.lower() in formula.lower()
            if bare and not name.isidentifier() and text.lower() in name.lower():
                message = f"There is no column {text!r}. {backtick_hint(name)}"
                raise InputError(message) from error
        raise


def _is_call(code: str) -> bool:
    return isinstance(ast.parse(re.sub("`.*?`", "x", code), mode="eval").body, ast.Call)


def _check_as_parsed(formula: str, data: pd.DataFrame) -> None:
    """Check what formulaic will really evaluate."""
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser(include_intercept=False)
    tokens = list(parser.get_tokens(formula))
    for token in tokens:
        if token.kind is not None and token.kind.value == "python":
            checked_expression(token.token, data)
    _most_terms(parser.get_ast(formula))
    Formula(formula)


def _most_terms(node: Any) -> int:
    """Bound the terms that a part of the formula expands to, before it does."""
    from formulaic.parser.types import ASTNode

    # A sum is as deep as it is long, so it is walked without recursion.
    count, waiting = 0, [node]
    while waiting:
        node = waiting.pop()
        if not isinstance(node, ASTNode):
            count += 1
        elif (symbol := node.operator.symbol) in ("~", "+", "-"):
            waiting += node.args
        elif symbol in ("**", "^"):
            power = getattr(node.args[1], "token", "")
            if power not in list("123456789"):
                raise InputError(
                    "Between terms, a power must be a whole number from 1 to 9. For "
                    "the power of a column, write I(x**2)."
                )
            if (base := _most_terms(node.args[0])) == 1:
                raise InputError(
                    "Between terms, a power means interactions, and does nothing to "
                    f"one column. Write I(x**{power}) for the power of a column."
                )
            count += base ** int(power)
        else:
            sizes = list(map(_most_terms, node.args))
            count += math.prod(sizes) + sum(sizes) * (symbol in ("*", "/", "in"))
    if count > MOST_TERMS:
        raise InputError(
            f"The formula expands to more than {MOST_TERMS:,} terms. Use fewer "
            "interactions."
        )
    return count
