"""Colours, labels and figure sizes."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from inspect import signature
from textwrap import fill
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np

from ....exceptions import InputError
from ....inputs.messages import suggestion
from ..wording import labelled, named

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#8C8C8C"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
BLANK, LEFT_OUT = "#E4E4E4", "#A0A0A0"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

SIZE = (6.4, 4.2)  # inches
LARGEST = 40.0  # inches; a larger figure takes too much memory
LABEL_LENGTH, TICK_LENGTH = 48, 32  # characters; more would squeeze the axes
TITLE_LENGTH = 56  # characters that fit over a map

_resizable: WeakSet[object] = WeakSet()


@dataclass(frozen=True)
class Look:
    """The options of every map. A plot takes them all through an argument `look`.

    `scheme` names a way to find `k` classes, or lists the breaks between them.
    """

    projection: Any = None
    cmap: Any = None
    scheme: Any = None
    k: int | None = None
    scale_bar: bool = True


LOOK = Look()


def new_axes(pyplot: bool = True) -> "Axes":
    """Axes on a new figure. Without `pyplot` it needs no display and no closing."""
    if pyplot:
        from matplotlib.pyplot import figure as make
    else:
        from matplotlib.figure import Figure as make  # type: ignore[assignment]

    figure = make(figsize=SIZE, layout="constrained")
    _resizable.add(figure)
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw(
    plot: Callable[..., "Axes"], ax: "Axes | None", options: dict[str, Any]
) -> "Axes":
    """Call `plot`, on new axes if none are given. A failure leaves no empty figure.

    Every plot takes `title` and `labels`, and a map the fields of `Look`.
    """
    options, own = dict(options), dict(list(signature(plot).parameters.items())[1:])
    shared = [field.name for field in fields(Look)] if "look" in own else []
    known = [*(name for name in own if name != "look"), *shared, "title", "labels"]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in own.values())
    if not takes_any and (name := min(options.keys() - known, default=None)):
        raise TypeError(f"This plot has no option {name!r}. {suggestion(name, known)}")
    if given := {name: options.pop(name) for name in shared if name in options}:
        if given.get("k") is not None and given.get("scheme") is None:
            given["scheme"] = "quantiles"
        options["look"] = replace(own["look"].default, **given)
    title, axes = options.pop("title", None), ax or new_axes()
    try:
        with labelled(options.pop("labels", None)):
            plot(axes, **options)
    except Exception:
        if ax is None:
            from matplotlib.pyplot import close

            close(axes.figure.figure)
        raise
    if title is not None:
        axes.set_title(str(title).replace("$", r"\$"))
    elif len(axes.get_title()) > TITLE_LENGTH:
        axes.set_title(fill(axes.get_title(), TITLE_LENGTH))
    return axes


def resize(ax: "Axes", width: float | None = None, height: float | None = None) -> None:
    """Set the size in inches of a figure from `new_axes`. A user's is left alone."""
    if ax.figure in _resizable:
        figure = ax.figure.figure
        old_width, old_height = figure.get_size_inches()
        size = (width or old_width, height or old_height)
        figure.set_size_inches(min(size[0], LARGEST), min(size[1], LARGEST))


def make_room(ax: "Axes", rows: float) -> None:
    """Give the figure the height for this many labelled rows."""
    resize(ax, height=max(2.4, 1.3 + 0.24 * rows))


def colour_scale(
    values: np.ndarray,
    diverging: bool,
    limits: tuple[float, float] | None,
    cmap: Any = None,
) -> dict[str, Any]:
    """The `cmap` and `norm` for these values."""
    from matplotlib.colors import Normalize

    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if diverging:
        high = max(-low, high) or 1.0
        low = -high
    colours = colour_map(cmap or (DIVERGING if diverging else SEQUENTIAL))
    return {
        "cmap": colours.with_extremes(bad=BLANK),
        "norm": Normalize(*(limits or (low, high))),
    }


def colour_map(cmap: Any) -> Any:
    """matplotlib's colour map of this name. A colour map is returned as it is."""
    from matplotlib import colormaps

    try:
        return colormaps.get_cmap(cmap)
    except (TypeError, ValueError) as error:
        raise InputError(
            "cmap must be one of matplotlib's colour maps, such as 'Greys'; got "
            f"{cmap!r}."
        ) from error


def figures(values: Iterable[float]) -> list[str]:
    """Numbers with as few digits as keep them apart."""
    values = list(values)
    for digits in range(3, 17):
        rounded = [float(f"{value:.{digits}g}") for value in values]
        if len(set(rounded)) == len(set(values)):
            break
    return [f"{value + 0.0:,.15g}".replace("-", "−") for value in rounded]


def label(text: object, length: int = LABEL_LENGTH) -> str:
    """One line that matplotlib draws as it is, cut in the middle if it is long.

    A variable is called by its label, if it has one.
    """
    text = named(str(text))
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    if len(line) > length:
        tail = (length - 1) // 2
        line = f"{line[: length - 1 - tail]}…{line[-tail:]}"
    return line.replace("$", r"\$")


def labels(texts: Iterable[object], length: int = TICK_LENGTH) -> list[str]:
    """`label` for each text. Those that the cut would confuse get their number."""
    whole = [str(text) for text in texts]
    short = [label(text, length) for text in whole]
    meanings = Counter(cut for cut, _ in set(zip(short, whole, strict=True)))
    return [
        cut if meanings[cut] == 1 else f"{cut} ({number})"
        for number, cut in enumerate(short, 1)
    ]
