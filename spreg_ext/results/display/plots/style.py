"""Colours, labels and figure sizes."""

from collections import Counter
from collections.abc import Callable, Iterable
from inspect import signature
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from ....inputs.messages import suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#8C8C8C"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
BLANK = "#E4E4E4"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

SIZE = (6.4, 4.2)  # inches
LARGEST = 40.0
LABEL_LENGTH = 32

_resizable: WeakSet[object] = WeakSet()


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
    """Call `plot`, on new axes if none are given. A failure leaves no empty figure."""

    parameters = list(signature(plot).parameters.values())[1:]
    known = [parameter.name for parameter in parameters]
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
        for name in options.keys() - known:
            hint = suggestion(name, known) if known else "It takes none."
            raise TypeError(f"This plot has no option {name!r}. {hint}")
    if ax is not None:
        return plot(ax, **options)
    from matplotlib.pyplot import close

    ax = new_axes()
    try:
        return plot(ax, **options)
    except Exception:
        close(ax.figure.figure)
        raise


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


def label(text: object, length: int = LABEL_LENGTH) -> str:
    """One line that matplotlib draws as it is, cut in the middle if it is long."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    if len(line) > length:
        tail = (length - 1) // 2
        line = f"{line[: length - 1 - tail]}…{line[-tail:]}"
    return line.replace("$", r"\$")


def labels(texts: Iterable[object], length: int = LABEL_LENGTH) -> list[str]:
    """`label` for each text. Those that the cut would confuse get their number."""
    whole = [str(text) for text in texts]
    short = [label(text, length) for text in whole]
    meanings = Counter(cut for cut, _ in set(zip(short, whole, strict=True)))
    return [
        cut if meanings[cut] == 1 else f"{cut} ({number})"
        for number, cut in enumerate(short, 1)
    ]
