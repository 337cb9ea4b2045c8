"""How a flag is declared and shown in the help, and the request that the flags make."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from .console import Command

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

SECTIONS = (
    "Data",
    "Weights",
    "Model",
    "Uncertainty",
    "Results",
    "Reading files",
    "Other",
)


@dataclass(frozen=True)
class Request:
    """The command's name, arguments and flags, under the library's names for them.

    Sharing the names is what lets a message about `slx_vars` name `--durbin`. A flag
    that was not given, or that only other commands have, is None or an empty tuple.
    """

    command: str
    map: Path
    layer: str | None
    flags: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("flags", ()):
            raise AttributeError(f"No command has a flag for {name!r}.")
        return self.flags[name]

    @classmethod
    def of(cls, context: click.Context) -> "Request":
        """The request of the running command."""
        commands = context.find_root().command.commands  # type: ignore[attr-defined]
        flags: dict[Any, Any] = {
            param.name: () if getattr(param, "repeats", False) else None
            for command in commands.values()
            for param in command.params
        }
        flags |= context.params
        if "model" not in context.params:
            flags["model"] = "lag"  # so that --weights are read as w
        return cls(str(context.command.name), flags["map"], flags["layer"], flags)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these flags that were set."""
        return {name: value for name in names if (value := getattr(self, name))}

    @property
    def inputs(self) -> list[Path]:
        """Everything that may name a file to be read."""
        weights = filter(None, (*self.weights, *self.error_weights, self.slx_w))
        return [*filter(None, (self.map, self.saved)), *self.join, *map(Path, weights)]

    @property
    def has_counts(self) -> bool:
        """Whether the flags ask for a model of counts or of yes-or-no outcomes."""
        return self.family != "gaussian" and bool(
            self.given("family", "exposure", "trials")
        )

    @property
    def default_weights(self) -> str:
        return "auto" if self.command == "analyze" else "queen"

    @property
    def takes_panels(self) -> bool:
        """Whether the command has `--time`."""
        return self.command in ("analyze", "fit", "average")


class Flag(click.Option):
    """An option with a section of the help. Giving a single one twice is refused."""

    def __init__(self, *names: Any, section: str, **settings: Any) -> None:
        self.section, self.repeats = section, "multiple" in settings
        if not {"multiple", "is_flag"} & settings.keys():
            settings |= {"multiple": True, "callback": _only}
            if "default" in settings:
                settings |= {"default": [settings["default"]], "show_default": True}
        super().__init__(*names, **settings)


class FileCommand(Command):
    """A command on files, whose help is in sections."""

    def format_options(self, ctx: click.Context, formatter: Any) -> None:
        for section in SECTIONS:
            rows = [
                param.get_help_record(ctx)
                for param in self.get_params(ctx)
                if isinstance(param, click.Option)
                and getattr(param, "section", "Other") == section
            ]
            if rows:
                with formatter.section(section):
                    formatter.write_dl(rows, col_max=24)


def path(text: str) -> Path:
    """A path as typed. An empty one is most likely a variable that was not set."""
    if not text.strip():
        raise click.BadParameter("the name is empty.")
    if "://" in text:
        raise click.BadParameter(f"only local files are used. Download {text} first.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's fails on "~$a.xlsx")


def flag(section: str, names: str, help: str, **settings: Any) -> Decorator:
    """An option. `names` holds its spellings and its name in `Request`."""
    return click.option(
        *names.split(), cls=Flag, section=section, help=help, **settings
    )


def choice(names: str, choices: str, help: str, section: str = "Model") -> Decorator:
    """An option with a few values: by default the first, unless the help says."""
    values = choices.split()
    default = {} if "[default" in help else {"default": values[0]}
    kind = click.Choice(values, case_sensitive=False)
    return flag(section, names, help, type=kind, **default)


def value(section: str, usage: str, help: str, **settings: Any) -> Decorator:
    """An option with a value. The last word of `usage` stands for it in the help."""
    names, _, metavar = usage.rpartition(" ")
    return flag(section, names, help, metavar=metavar, **settings)


def values(section: str, usage: str, help: str, **settings: Any) -> Decorator:
    """As `value`, for an option that may be repeated."""
    return value(section, usage, help, multiple=True, **settings)


def switch(section: str, names: str, help: str, **settings: Any) -> Decorator:
    """An option that is on or off."""
    return flag(section, names, help, is_flag=True, **settings)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one."""

    def apply(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _only(ctx: click.Context, param: click.Parameter, values: tuple[Any, ...]) -> Any:
    if len(values) > 1:
        raise click.UsageError(f"{param.opts[0]} may be given only once.")
    return values[0] if values else None
