"""The options that every model takes, in Python and on the command line.

`Settings` is the one table of them. Its rows give the defaults, the checks, the flags
of every command that fits, and the command that `analyze` prints.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Annotated, Any, Literal, TypedDict, get_args

from ..exceptions import InputError, flag_with_value, option, shell_word
from .messages import require_choice, suggestion

Missing = Literal["raise", "drop"]
Align = Literal["auto", "index", "position"]
Islands = Literal["keep", "drop", "attach"]
Robust = Literal["white", "hac", "cluster", "spatial"]

# Arguments whose flag is not their own name with hyphens.
_RENAMED = {"slx_vars": "durbin", "slx_w": "durbin_weights", "n_jobs": "jobs"}
# What to say of an argument that belongs to another model, or to another package.
_ELSEWHERE = dict.fromkeys(
    ("family", "exposure", "trials"),
    "For counts or yes-or-no outcomes, use GLM_Error. Panels, transfer and shrinkage "
    "of counts are not offered.",
) | {"offset": "GLM_Error takes the exposure itself, not its logarithm, as exposure=."}
# The command that fits each family, by the start of its classes' names.
_COMMANDS = {"Average": "average", "TranSAR": "transfer"}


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
        For "cluster": a column's name, or a label for each row; or two names, for
        clusters in two ways. A panel's default is its units.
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
class Rule:
    """What an option accepts, and its flag. One with no `help` has no shared flag.

    `takes` lists the choices, or is the help's word for a free value; a "COLUMN" or
    "COLUMNS" is looked up in the data. `section` is the flag's part of the help.
    `needs` is the value of `robust` without which the option has no effect.
    """

    takes: Sequence[object] | str
    section: str = ""
    help: str = ""
    needs: Robust | None = None

    @property
    def choices(self) -> Sequence[object]:
        return () if isinstance(self.takes, str) else self.takes

    @property
    def names_columns(self) -> bool:
        return self.takes in ("COLUMN", "COLUMNS")


@dataclass(frozen=True)
class Settings:
    """`Options`, checked and with their defaults."""

    name_y: str | None = None
    name_x: Sequence[str] | None = None
    name_w: str | None = None
    name_ds: str | None = None
    constant: Annotated[
        bool, Rule([True, False], "Model", "Fit with a constant, or without.")
    ] = True
    missing: Annotated[
        Missing,
        Rule(get_args(Missing), "Data", "Refuse incomplete rows, or leave them out."),
    ] = "raise"
    align: Annotated[Align, Rule(get_args(Align))] = "auto"
    progress: Annotated[
        bool | Literal["auto"], Rule(["auto", True, False], "Other", "Show progress.")
    ] = "auto"
    islands: Annotated[
        Islands,
        Rule(
            get_args(Islands),
            "Weights",
            "Units with no neighbour stay as they are, are left out, or are linked to "
            "the nearest.",
        ),
    ] = "keep"
    robust: Annotated[
        Robust | None,
        Rule(
            [None, *get_args(Robust)],
            "Uncertainty",
            "Standard errors that allow unequal variances (white), and also dependence "
            "within a distance (hac), within groups (cluster) or of any spatial form "
            "(spatial).",
        ),
    ] = None
    cluster: Annotated[
        Any,
        Rule(
            "COLUMNS",
            "Uncertainty",
            'The groups of --robust cluster: "a", or "a,b" for two ways. A panel\'s '
            "units are the default.",
            needs="cluster",
        ),
    ] = None
    bandwidth: Annotated[
        str | float | None,
        Rule("DISTANCE", "Uncertainty", "The reach of --robust hac: 100km.", "hac"),
    ] = None
    sample_weight: Annotated[
        Any, Rule("COLUMN", "Data", "Each row's weight, such as a rate's population.")
    ] = None

    def __post_init__(self) -> None:
        for name, rule in RULES.items():
            value = getattr(self, name)
            if rule.choices:
                require_choice(name, value, rule.choices)
            if rule.needs and value is not None and self.robust != rule.needs:
                raise InputError(
                    f"{option(f'{name}=')} has no effect without "
                    f"{option('robust', rule.needs)}."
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
                if name in ("effects", "random_effects"):
                    hint = "For a panel's random effects, use ML_SARAR_RE."
                hint = _ELSEWHERE.get(name, hint)
                raise TypeError(f"{model.__name__} has no argument {name!r}. {hint}")
        return cls(**options)


RULES: dict[str, Rule] = {
    name: kind.__metadata__[0]
    for name, kind in Settings.__annotations__.items()
    if hasattr(kind, "__metadata__")
}


def command_line(model: str, formula: str, arguments: Mapping[str, Any]) -> str:
    """The command that fits as `model.from_formula(formula, data, **arguments)` does.

    Weights are given by name, and MAP stands for the data's file. It is one line, since
    POSIX shells and PowerShell continue a line differently.
    """
    given = {name: v for name, v in arguments.items() if not name.startswith("name_")}
    command = next((c for k, c in _COMMANDS.items() if model.startswith(k)), "fit")
    flags = _spatial_flags(model, given) | given
    if model.endswith("_RE"):
        flags["random_effects"] = True
    if flags.get("align") != "position":
        flags.pop("align", None)
    words = ["spreg-ext", command, "MAP", shell_word(formula)]
    for name, value in flags.items():
        if value is not None or name == "robust":
            words += flag_words(name, value)
    return " ".join(words)


def flag_words(name: str, value: Any) -> list[str]:
    """An argument on the command line. A tuple repeats the flag for each value."""
    flag = _RENAMED.get(name, name).replace("_", "-")
    if value is False:
        return [f"--no-{flag}"] if name in RULES else []
    if name == "progress" and value == "auto":
        return []
    if name in RULES and RULES[name].names_columns:
        names = list(value) if isinstance(value, list | tuple) else [value]
        is_named = len(names) <= 2 and all(isinstance(n, str) for n in names)
        value = tuple(names) if is_named else "COLUMN"
    values = value if isinstance(value, tuple) else [value]
    return [flag_with_value(f"--{flag}", each) for each in values]


def _spatial_flags(model: str, given: dict[str, Any]) -> dict[str, Any]:
    """Take the weights and the lags out of `given`, and return the flags for them."""

    def names(argument: str) -> tuple[str, ...]:
        value = given.pop(argument, None) or ()
        return (value,) if isinstance(value, str) else tuple(value)

    has_errors = given.get("m", not model.startswith("TranSAR"))
    w, m, lagging, tested = map(names, ("w", "m", "slx_w", "test_w"))
    m = w if has_errors and m in ((), ("same",)) else m
    lags, lagged = given.pop("slx_lags", 0), given.pop("slx_vars", "All")
    if model.startswith("GLM"):
        kind = None
    elif w or m:
        kind = "sarar" if w and m else "lag" if w else "error"
    else:
        kind = "slx" if lags else "ols"
    if kind == "sarar" and model.startswith("Average"):
        kind = None  # every spatial term is a candidate, which is the default
    flags = {"model": kind, "weights": w or m or lagging or tested}
    if w and m != w:
        flags["error_weights"] = m
    if lags:
        every = "auto" if lags == "auto" else "all"
        flags["slx_vars"] = every if lagged == "All" else lagged
        flags["slx_w"] = lagging if w or m else None
    return flags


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
