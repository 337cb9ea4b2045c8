"""The allow-list for the Python inside a term, typed in a shell or read from a file."""

import ast
import keyword
import re
from collections.abc import Collection, Hashable
from unicodedata import is_normalized

import numpy as np
import pandas as pd

from ...exceptions import DataWarning, InputError, warn
from ..files.names import resolve_column
from .expressions import FUNCTIONS, names_in, parse
from .text_columns import require_unmixed

MOST_DEGREE = 20
# Of NumPy's functions, formulaic knows only the first few without their prefix.
_BARE = ("log", "log2", "log10", "exp")
_NUMPY = (*_BARE, "log1p", "expm1", "sqrt", "abs", "square", "sin", "cos", "arcsinh")
_OWN = ("I", "C", "center", "scale", "poly", "bs", "cr", "lag", "diff")
_SPELLINGS = {
    **{name: name for name in (*_OWN, "contr.treatment")},
    **{name: name if name in _BARE else f"np.{name}" for name in _NUMPY},
    **{f"np.{name}": f"np.{name}" for name in _NUMPY},
}
# The options of each transform. The first may be given without its name.
_OPTIONS = {
    "poly": ("degree", "raw"),
    "bs": ("df", "degree"),
    "cr": ("df",),
    "scale": ("center", "scale", "ddof"),
}
# What a formula that was written in Python may call as well, and still be saved.
# None of these takes a function, a file or the name of either.
_SAVED_FUNCTIONS = {
    *_SPELLINGS,
    *FUNCTIONS,
    *("exp2", "exp10", "cc", "cs", "standardize", "round", "Q"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("SAS", "sum", "helmert", "diff", "poly")),
    *(f"np.{name}" for name, value in vars(np).items() if isinstance(value, np.ufunc)),
    *(f"np.{name}" for name in ("where", "clip", "round", "nan_to_num", "select")),
    *(f"np.{name}" for name in ("isin", "array", "datetime64", "mean", "median")),
    *(f"np.{name}" for name in ("std", "var", "min", "max", "quantile", "percentile")),
}
_SAVED_METHODS = (
    *("mean", "median", "std", "var", "min", "max", "sum", "quantile"),
    *("abs", "round", "clip", "between", "isin", "fillna", "astype"),
)
_SAVED_CONSTANTS = ("np.pi", "np.e", "np.inf", "np.nan", "int", "float", "str", "bool")
_DATE_PARTS = ("year", "quarter", "month", "day", "dayofweek", "dayofyear", "days")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.FloorDiv, ast.Mod)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_WORD = re.compile(
    r"""(?P<literal>"[^"]*"|'[^']*'|[0-9.]+(?:[eE][-+]?[0-9]+)?|(?:True|False)\b)"""
    r"|`(?P<quoted>[^`]*)`|(?P<name>[^\W\d][\w.]*)(?P<use>\s*\(|\s*=(?!=))?|\^"
)
# formulaic pastes these into source code and finds their ends by pattern.
_UNSAFE = re.compile(r"""[`\\'"]""")


def quoted(name: Hashable) -> str:
    """A column's name as a formula spells it."""
    if not (
        isinstance(name, str)
        and name.isprintable()
        and re.search(r"\w", name)
        and not re.search(r"[`\\]|^[01]$|^__FORMULAIC", name)
    ):
        raise InputError(f"A formula cannot use the column name {name!r}. Rename it.")
    plain = name.isidentifier() and re.fullmatch(r"\w+", name)
    return name if plain and not keyword.iskeyword(name) else f"`{name}`"


def checked_expression(text: str, data: pd.DataFrame) -> str:
    """Write an expression anew from its allowed parts, with the real column names."""
    checker = _Checker(data)
    try:
        tree = ast.parse(_WORD.sub(checker.substitute, text).strip(), mode="eval").body
    except (SyntaxError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot read the term {text!r} of the formula.") from None
    words = (word["literal"] for word in _WORD.finditer(text))
    named = [word for word in words if word in data.columns]
    if not checker.term(tree):
        hint = f" {backtick_hint(named[0])}" if named else ""
        raise InputError(f"The term {text!r} uses no column.{hint}")
    # Small numbers are far more often powers and degrees than names.
    for word in (word for word in named if len(word) > 2):
        warn(
            f"In a formula, {word} is a number, though a column has that name too. "
            f"{backtick_hint(word)}",
            DataWarning,
        )
    return checker.spelling(tree)


def require_inert(code: str, columns: Collection[str] | None = None) -> None:
    """Refuse a saved term that could do more than compute with its columns.

    `columns` are those that it may read; by default any.
    """
    try:
        tree = parse(code.strip())
        names = names_in(tree) if columns is None else columns
        _SavedChecker(list(dict.fromkeys(names))).term(tree)
    except (InputError, SyntaxError):
        raise InputError(
            f"The term {code!r} needs code that a saved model may not run. Compute it "
            "as a column of the data, and fit with that column."
        ) from None


def backtick_hint(name: str) -> str:
    """How to write a name that is not a plain word."""
    return (
        f"For the column, put its name between backticks: `{name}`. In a Unix shell "
        "or PowerShell, the formula then needs 'single quotes'."
    )


class _Checker:
    """Checks an expression in which column number i goes by the name ``_i``."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data
        self.columns: dict[str, str] = {}

    def substitute(self, word: re.Match[str]) -> str:
        """Replace one word of the user's text."""
        if word[0] == "^":
            return "**"  # as in R; Python would take it for exclusive or
        if word["literal"] or word[0].endswith("="):
            return word[0]
        if word["use"]:
            return f"{self._transform(word['name'])}("
        name = resolve_column(word["name"] or word["quoted"], self.data.columns)
        quoted(name)
        name = str(name)
        if (
            _UNSAFE.search(name)
            or keyword.iskeyword(name)
            or not is_normalized("NFKC", "".join(re.findall(r"\w", name)))
        ):
            raise InputError(
                f"The column name {name!r} cannot stand inside a transform. Rename it."
            )
        alias = f"_{len(self.columns)}"
        self.columns[alias] = name
        return f" {alias} "

    def spelling(self, node: ast.expr) -> str:
        """The source of a node, with the columns' own names."""
        return re.sub(
            r"'[^']*'|\b_[0-9]+\b",
            lambda m: quoted(self.columns[m[0]]) if m[0] in self.columns else m[0],
            ast.unparse(node),
        )

    def term(self, node: ast.expr) -> bool:
        """Check a whole term, and say whether it uses a column."""
        match node:
            case ast.Call(ast.Name("C"), [levels], []):
                return self._any_type(levels)
            case ast.Call(ast.Name("C"), [levels, ast.Call(func, [base], [])], []) if (
                ast.unparse(func) == "contr.treatment" and _is_literal(base)
            ):
                return self._any_type(levels)
            case ast.Call(ast.Name(name), [x, *rest], options) if name in _OPTIONS:
                values = [*rest, *(option.value for option in options)]
                known = all(option.arg in _OPTIONS[name] for option in options)
                if not (known and len(rest) < 2 and all(map(_is_small, values))):
                    raise InputError(
                        f"{self.spelling(node)} is not allowed: {name} takes "
                        f"{', '.join(_OPTIONS[name])}, each a whole number up to "
                        f"{MOST_DEGREE}, True or False."
                    )
                return self._number(x)
        return self._number(node)

    def _number(self, node: ast.expr) -> bool:
        """Check arithmetic, and say whether it uses a column."""
        match node:
            case ast.Name(alias) if alias in self.columns:
                _require_numbers(self.columns[alias], self.data)
                return True
            case ast.Constant(int() | float()):
                return False
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return self._number(operand)
            case ast.BinOp(left, op, right) if isinstance(op, _ARITHMETIC):
                varies = self._number(left) | self._number(right)
                # Python's own integers grow without limit; those in columns do not.
                literal = isinstance(left, ast.Constant) and _is_small(right)
                if varies or literal or not isinstance(op, ast.Pow):
                    return varies
                raise InputError(
                    f"The power {self.spelling(node)} is not allowed. Write its value."
                )
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]) if _is_text(
                right
            ):
                return self._any_type(left)
            case ast.Compare(left, [test], [right]) if isinstance(test, _COMPARISONS):
                return self._number(left) | self._number(right)
            case ast.Call(func, [x], []) if _takes_one_number(ast.unparse(func)):
                return self._number(x)
            case ast.Call(ast.Name("lag" | "diff"), [x, *steps], []) if len(
                steps
            ) < 2 and all(map(_is_small, steps)):
                return self._number(x)
            case ast.Call(ast.Name("scale")):
                return self.term(node)
        raise InputError(
            f"{self.spelling(node)!r} is not allowed in a formula. Use columns, "
            "numbers, arithmetic and transforms such as log(x)."
        )

    def _any_type(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Name) and node.id in self.columns:
            return True
        return self._number(node)

    def _transform(self, name: str) -> str:
        if name not in _SPELLINGS:
            raise InputError(
                f"The function {name!r} is not allowed in a formula. The transforms "
                f"are {', '.join((*_NUMPY, *_OWN))}."
            )
        # formulaic looks among the columns first.
        for spelling in (_SPELLINGS[name], _SPELLINGS.get(f"np.{name}")):
            if spelling and spelling.split(".")[0] not in self.data.columns:
                return spelling
        raise InputError(
            f"The column {_SPELLINGS[name].split('.')[0]!r} hides the transform "
            f"{name}(). Rename the column."
        )


class _SavedChecker(_Checker):
    """Also allows the statistics, contrasts and NumPy calls that Python users write."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(pd.DataFrame(columns=names, dtype=float))
        self.columns = {alias: n for n in names for alias in (n, f"`{n}`")}

    def term(self, node: ast.expr) -> bool:
        return self._number(node)

    def _number(self, node: ast.expr) -> bool:
        parts: list[ast.expr]
        match node:
            case ast.Constant(str() as text) if text.isprintable():
                if _UNSAFE.search(text):
                    raise InputError("Text in a term may hold no quotes.")
                parts = []
            case ast.Constant(None):
                parts = []
            case ast.Name() | ast.Attribute() if ast.unparse(node) in _SAVED_CONSTANTS:
                parts = []
            case ast.Attribute(ast.Name("contr")) | ast.Name("Treatment" | "Sum") if (
                ast.unparse(node) in _SAVED_FUNCTIONS
            ):
                parts = []
            case ast.Attribute(ast.Attribute(dates, "dt"), part) if part in _DATE_PARTS:
                parts = [dates]
            case ast.Call(func, given, options) if all(
                option.arg and option.arg[0] != "_" for option in options
            ):
                parts = [*given, *(option.value for option in options)]
                if ast.unparse(func) not in _SAVED_FUNCTIONS:
                    if getattr(func, "attr", None) not in _SAVED_METHODS:
                        raise InputError("The function is not among those allowed.")
                    parts.append(func.value)  # type: ignore[attr-defined]
            case ast.List(items) | ast.Tuple(items):
                parts = items
            case ast.UnaryOp(ast.Invert(), operand):
                parts = [operand]
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr(), right):
                parts = [left, right]
            case ast.Call():
                raise InputError("The call passes options that are not allowed.")
            case _:
                return super()._number(node)
        return any([self._number(part) for part in parts])  # noqa: C419 (check them all)


def _require_numbers(name: str, data: pd.DataFrame) -> None:
    require_unmixed(name, data)
    if data[name].dtype.kind not in "iufb":
        raise InputError(
            f"Arithmetic and transforms need numbers, but column {name!r} holds "
            f"values such as {next(iter(data[name].dropna()), None)!r}."
        )


def _takes_one_number(name: str) -> bool:
    return name in ("I", "center") or name.removeprefix("np.") in _NUMPY


def _is_small(node: ast.expr) -> bool:
    return (
        isinstance(node, ast.Constant)
        and isinstance(node.value, int | float)
        and node.value <= MOST_DEGREE
    )


def _is_text(node: ast.expr) -> bool:
    return (
        isinstance(node, ast.Constant)
        and isinstance(node.value, str)
        and node.value.isprintable()
        and not (_UNSAFE.search(node.value) or re.search(r"[][(){}]", node.value))
    )


def _is_literal(node: ast.expr) -> bool:
    number = isinstance(node, ast.Constant) and isinstance(node.value, int | float)
    return number or _is_text(node)
