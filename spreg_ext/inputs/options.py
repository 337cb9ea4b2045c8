"""The options that every model takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, TypedDict, get_args

from ..exceptions import InputError, option
from .messages import require_choice, suggestion

Missing = Literal["raise", "drop"]
Align = Literal["auto", "index", "position"]
Islands = Literal["keep", "drop", "attach"]
Robust = Literal["white", "hac", "cluster", "spatial"]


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
    islands
        What to do with units that have no neighbours: "keep" them (the default),
        "drop" them, or "attach" each to its nearest unit.
    robust
        Standard errors that allow for unequal variances ("white"), and also for
        dependence within a distance ("hac"), within groups ("cluster") or within
        eight compact blocks ("spatial"). The estimates stay the same.
    cluster
        For "cluster": a column's name, or a label for each row. A panel's default is
        its units.
    bandwidth
        For "hac": a distance such as "100km", or a number in the map's units. By
        default a typical unit reaches sqrt(n) others, and at most 50.
    sample_weight
        A column's name, or a positive number for each row. The variance of a row's
        error is sigma^2 / weight: for a rate, give the population.
    progress
        True, False, or "auto" (the default): a bar for long work in a terminal. Work
        of over about 10 s is announced in one line on stderr, unless it is False.
    """

    name_y: str | None
    name_x: Sequence[str] | None
    name_w: str | None
    name_ds: str | None
    constant: bool
    missing: Missing
    align: Align
    islands: Islands
    robust: Robust | None
    cluster: Any
    bandwidth: str | float | None
    sample_weight: Any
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
    islands: Islands = "keep"
    robust: Robust | None = None
    cluster: Any = None
    bandwidth: str | float | None = None
    sample_weight: Any = None

    def __post_init__(self) -> None:
        require_flag("constant", self.constant)
        require_choice("missing", self.missing, ["raise", "drop"])
        require_choice("align", self.align, ["auto", "index", "position"])
        require_choice("progress", self.progress, ["auto", True, False])
        require_choice("islands", self.islands, get_args(Islands))
        require_choice("robust", self.robust, [None, *get_args(Robust)])
        for name, kind in (("cluster", "cluster"), ("bandwidth", "hac")):
            if getattr(self, name) is not None and self.robust != kind:
                needed = option("robust", kind)
                raise InputError(
                    f"{option(f'{name}=')} has no effect without {needed}."
                )

    def without_robust(self) -> "Settings":
        """For inner fits, whose standard errors nobody reads."""
        return replace(self, robust=None, cluster=None, bandwidth=None)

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
            f"{option(argument)} must be a whole number, {least} or more; "
            f"got {value!r}."
        )
