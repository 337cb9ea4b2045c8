"""A fit's plots, as the pictures of its report."""

import base64
import io
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import getdoc, signature
from typing import Any

from ...exceptions import FallbackWarning, warn
from .plots.style import new_axes

DOTS_PER_INCH = 144
SCREEN_DOTS_PER_INCH = 90
# Each plot gets those of these options that it has.
OPTIONS = {"projection": "auto", "scheme": "quantiles", "standardize": True}


@dataclass(frozen=True)
class Picture:
    """A PNG in base 64, with its size on the page."""

    caption: str
    data: str
    width: int
    height: int


def pictures(plots: Mapping[str, Callable[..., Any]]) -> dict[str, Picture]:
    """Each plot that can be drawn, and that does not repeat an earlier one."""
    drawn: dict[str, Picture] = {}
    for kind, plot in plots.items():
        picture = _picture(kind, plot)
        if picture and all(picture.data != other.data for other in drawn.values()):
            drawn[kind] = picture
    return drawn


def _picture(kind: str, plot: Callable[..., Any]) -> Picture | None:
    from shapely.errors import ShapelyError

    ax, stream = new_axes(pyplot=False), io.BytesIO()
    figure = ax.figure.figure
    known = signature(plot).parameters
    try:
        plot(ax, **{name: value for name, value in OPTIONS.items() if name in known})
        figure.savefig(stream, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
    except (ValueError, ArithmeticError, RuntimeError, ShapelyError) as error:
        # One picture is not worth the rest of the results.
        warn(f"The report has no {kind!r} plot: {error}", FallbackWarning)
        return None
    # A paragraph that quotes an option is for programmers.
    first, *more = (getdoc(getattr(plot, "func", plot)) or kind).split("\n\n")
    caption = " ".join(" ".join([first, *(p for p in more if "`" not in p)]).split())
    pixels = struct.unpack(">II", stream.getvalue()[16:24])  # from the PNG's header
    width, height = (v * SCREEN_DOTS_PER_INCH // DOTS_PER_INCH for v in pixels)
    return Picture(caption, base64.b64encode(stream.getvalue()).decode(), width, height)
