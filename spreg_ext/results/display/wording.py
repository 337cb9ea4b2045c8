"""Numbers and names, as they stand in a sentence."""

import re
from collections.abc import Sequence

import numpy as np

MOST_LISTED = 12
_LOG = re.compile(r"(?:np\.)?log(|2|10|1p)\((.+)\)")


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
    return "1 + " * (kind == "1p") + inner.replace("`", ""), float(scale)


def figure(value: float, sign: str = "") -> str:
    style = ",.0f" if 100 <= abs(value) < 1e12 else ".3g"
    text = f"{value + 0.0:{sign}{style}}"
    if 1e-7 <= abs(value) < 1e-4:
        text = f"{float(text):{sign}.9f}".rstrip("0")
    return text.replace("-", "−")


def share(value: float) -> str:
    return "over 99%" if value > 0.995 else f"{value:.0%}"


def p_text(p: float) -> str:
    """Three decimals, and more where rounding would carry it across 0.05."""
    if p < 0.001:
        return "p < 0.001"
    return f"p = {p:.{5 if 0.0495 <= p < 0.05 else 3}f}"


def few(names: Sequence[str]) -> str:
    more = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + f" and {more:,} more" * (more > 0)
