"""The options that every model takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, TypedDict

from ..exceptions import InputError
from .messages import require_choice, suggestion

Missing = Literal["raise", "drop"]
Align = Literal["auto", "index", "position"]


class Options(TypedDict, total=False):
    """Keyword arguments that every model takes.

    Attributes
    ----------
    name_y, name_x, name_w, name_ds
        Names for the summary, as in spreg. By default they come from pandas.
    constant
        Whether to add a constant (True). Unit effects absorb it in a panel.
    missing
        "raise" (the default) refuses missing values. "drop" leaves out those rows,
        or in a panel those units, and cuts the weights to match.
    align
        How rows meet the weights. "auto" (the default) uses a pandas index that
        holds the weights' ids, and else position. "index" and "position" insist.
    progress
        True, False, or "auto" (the default): a bar for long work in a terminal.
    """

    name_y: str | None
    name_x: Sequence[str] | None
    name_w: str | None
    name_ds: str | None
    constant: bool
    missing: Missing
    align: Align
    progress: bool | Literal["auto"]


@dataclass(frozen=True)
class Settings:
    """`Options`, checked and with their defaults."""

    name_y: str | None = None
    name_x: Sequence[str] | None = None
    name_w: str | None = None
    name_ds: str | None = None
    constant: bool = True
    missing: Missing = "raise"
    align: Align = "auto"
    progress: bool | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        require_flag("constant", self.constant)
        require_choice("missing", self.missing, ["raise", "drop"])
        require_choice("align", self.align, ["auto", "index", "position"])
        require_choice("progress", self.progress, ["auto", True, False])

    @classmethod
    def of(cls, options: Mapping[str, Any], model: type) -> "Settings":
        """Check the keywords that the constructor of `model` did not name itself."""
        for name in options:
            if name not in Options.__annotations__:
                own = model.__init__.__kwdefaults__ or {}  # type: ignore[misc]
                hint = suggestion(name, [*own, *Options.__annotations__])
                raise TypeError(f"{model.__name__} has no argument {name!r}. {hint}")
        return cls(**options)


def require_flag(argument: str, value: object) -> None:
    """Refuse anything but True and False: the text "False" would count as true."""
    require_choice(argument, value, [True, False])


def require_count(argument: str, value: object, least: int = 0) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"{argument} must be a whole number, {least} or more; got {value!r}."
        )
