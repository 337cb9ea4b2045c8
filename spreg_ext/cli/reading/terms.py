"""From a typed list such as "zn, log(dis)" to the terms of the formula."""

import re
from collections.abc import Iterable

import pandas as pd

from ...inputs.files.names import folded, has_column, resolve_column
from ...inputs.formulas.safe_expression import quoted
from ...inputs.formulas.safe_formula import checked_formula

_PIECE = re.compile(r"`[^`]*`|.", re.DOTALL)


def chosen_terms(lists: Iterable[str], formula: str, *keywords: str) -> list[str] | str:
    """The terms meant, up to case and spaces. A column stands for all its terms.

    What is not recognised passes on, for the model to resolve or to refuse. One
    of the `keywords` is returned if it was typed in place of terms, and the first if
    nothing was.
    """
    from formulaic import Formula

    terms = [str(term) for term in Formula(formula).rhs]  # type: ignore[attr-defined]
    chosen = []
    for text in lists:
        whole = _meant(text, terms)
        chosen += whole or [
            t for p in split_list(text) for t in _meant(p, terms) or [p]
        ]
    if not chosen:
        return keywords[0]
    if len(chosen) == 1 and folded(chosen[0]) in keywords and chosen[0] not in terms:
        return folded(chosen[0])
    return list(dict.fromkeys(chosen))


def typed_terms(lists: Iterable[str], formula: str, data: pd.DataFrame) -> list[str]:
    """Terms that need not be in the formula. They are checked as a formula's are."""
    outcome = formula.partition(" ~ ")[0]
    terms = []
    for text in (piece for each in lists for piece in split_list(each)):
        term = quoted(resolve_column(text, data)) if has_column(text, data) else text
        terms.append(checked_formula(f"{outcome} ~ {term}", data).partition(" ~ ")[2])
    return terms


def _meant(text: str, terms: list[str]) -> list[str]:
    column = re.escape(folded(text).strip("`"))
    uses = re.compile(rf"(?:^|[(:,]|[-+*/] )`?{column}`?(?:$|[):,]| [-+*/<>=!%])")
    return (
        [term for term in terms if term == text]
        or [term for term in terms if _tight(term) == _tight(text)]
        or [term for term in terms if uses.search(folded(term))]
    )


def _tight(term: str) -> str:
    return re.sub(r"[ `]|\bnp\.", "", folded(term)).replace("^", "**")


def split_list(text: str) -> list[str]:
    """Cut at the commas and plus signs outside brackets and backticks."""
    pieces, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece in (",", "+") and not depth:
            pieces.append("")
        else:
            pieces[-1] += piece
    return [piece.strip() for piece in pieces if piece.strip()]
