"""From a typed list such as "zn, log(dis)" to the terms of the formula."""

import re
from collections.abc import Iterable

from ...inputs.files.names import folded

_PIECE = re.compile(r"`[^`]*`|.", re.DOTALL)


def chosen_terms(lists: Iterable[str], formula: str, keyword: str) -> list[str] | str:
    """The terms meant, up to case and spaces. A column stands for all its terms.

    What is not recognised passes on, for the model to resolve or to refuse. The
    `keyword` is returned if it was typed in place of terms, or if nothing was.
    """
    from formulaic import Formula

    terms = [str(term) for term in Formula(formula).rhs]  # type: ignore[attr-defined]
    chosen = []
    for text in lists:
        whole = _meant(text, terms)
        chosen += whole or [t for p in _split(text) for t in _meant(p, terms) or [p]]
    if list(map(folded, chosen)) in ([], [keyword]) and not set(chosen) & set(terms):
        return keyword
    return list(dict.fromkeys(chosen))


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


def _split(text: str) -> list[str]:
    """Cut at the commas and plus signs outside brackets and backticks."""
    pieces, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece in (",", "+") and not depth:
            pieces.append("")
        else:
            pieces[-1] += piece
    return [piece.strip() for piece in pieces if piece.strip()]
