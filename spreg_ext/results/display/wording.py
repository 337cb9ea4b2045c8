"""Numbers and names, as they stand in a sentence."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

MOST_LISTED = 12  # names; about two lines of a sentence
_LOG = re.compile(r"(?:np\.)?log(|2|10|1p)\((.+)\)")
_LABELS: ContextVar[Mapping[str, str] | None] = ContextVar("labels", default=None)


@contextmanager
def labelled(labels: Mapping[str, str] | None) -> Iterator[None]:
    """Have `named` use these labels within a block. None keeps those in use."""
    if labels is None:
        labels = _LABELS.get() or {}
    if not isinstance(labels, Mapping) or not all(
        isinstance(text, str) and text.strip() for text in (*labels, *labels.values())
    ):
        raise TypeError(
            "labels must be a dict from names to texts, such as {'RM': 'Rooms'}; got "
            f"{labels!r:.80}."
        )
    token = _LABELS.set(labels)
    try:
        yield
    finally:
        _LABELS.reset(token)


def named(name: str) -> str:
    """The label of a variable, or of a term that is made of labelled variables.

    With RM as Rooms, log(RM) is log(Rooms), and W_RM is W × Rooms. A sentence comes
    back as it is, since its words may happen to be the names of columns.
    """
    labels = _LABELS.get()
    if not labels or (name in labels.values() and name not in labels):
        return name
    # A formula respaces its terms, and quotes the names that need it.
    spelled = {re.sub(r"[\s`]", "", key): text for key, text in labels.items()}
    if text := labels.get(name) or spelled.get(re.sub(r"[\s`]", "", name)):
        return text
    lag = re.fullmatch(r"((?:eta \()?W\d*)_(.+)", name)
    if lag and named(lag[2]) != lag[2]:
        return f"{lag[1]} × {named(lag[2])}"
    keys = "|".join(
        r"\s*".join(map(re.escape, key)) for key in sorted(spelled, key=len)[::-1]
    )
    # Not a part of a longer name, a function, or a category's level in brackets.
    known = re.compile(rf"`?(?<![\w.'\"])({keys})(?!\w|\((?!t-1)|[^\[]*\])`?")
    bare = re.sub(r"\[.*?\]|'.*?'", "", known.sub("x", name))
    if not known.search(name) or re.search(r"\w \w| [=×] ", bare):
        return name
    term = re.sub(r"\bC\(([^,()]+)(?:,.*?)?\)\[", r"\1[", name)
    term = re.sub(r"^I\((.+)\)$", r"\1", term) if ":" not in term else term
    term = re.sub(r" \*\* 2\b(?!\.)", " ²", re.sub(r":(?![^\[]*\])", " × ", term))
    term = re.sub(r"\[(?:T\.)?([^\]]*)\]", r" = [\1]", term)
    parts = known.split(term)
    return "".join(
        spelled[re.sub(r"\s", "", part)]
        if i % 2
        else re.sub(r"[\[\]]| (?=²)", "", part)
        for i, part in enumerate(parts)
    )


def logarithm(name: str) -> tuple[str, float] | None:
    """For a name such as log10(price): price, and the natural log of the base."""
    if lagged := re.fullmatch(r"lag\((.+?)(, ?\d+)?\)", name):
        log = logarithm(lagged[1])
        return log and (f"lag({log[0]}{lagged[2] or ''})", log[1])
    if not (match := _LOG.fullmatch(name)):
        return None
    kind, inner = match.groups()
    depths = np.cumsum([(c == "(") - (c == ")") for c in inner])
    # log(a) - log(b) also starts and ends like a logarithm.
    if depths.min() < 0 or "," in inner:
        return None
    scale = np.log(int(kind)) if kind.isdigit() else 1.0
    inner = inner.replace("`", "")
    return f"1 + {inner}" if kind == "1p" else inner, float(scale)


def figure(value: float, sign: str = "") -> str:
    style = ",.0f" if 100 <= abs(value) < 1e12 else ".3g"
    text = f"{value + 0.0:{sign}{style}}"
    if 1e-7 <= abs(value) < 1e-4:
        text = f"{float(text):{sign}.9f}".rstrip("0")
    return text.replace("-", "−")


def share(value: float) -> str:
    return "over 99%" if value > 0.995 else f"{value:.0%}"


def few(names: Sequence[str]) -> str:
    listed, more = ", ".join(map(named, names[:MOST_LISTED])), len(names) - MOST_LISTED
    return f"{listed} and {more:,} more" if more > 0 else listed
