"""The flags that several commands share, and their sections in the help."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .console import Command

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

SECTIONS = ("Data", "Weights", "Model", "Results", "Reading files", "Other")


class Flag(click.Option):
    """An option with a section of the help. Giving a single one twice is refused."""

    def __init__(self, *names: Any, section: str, **settings: Any) -> None:
        self.section = section
        if not {"multiple", "is_flag"} & settings.keys():
            settings |= {"multiple": True, "callback": _only}
            if "default" in settings:
                settings |= {"default": [settings["default"]], "show_default": True}
        super().__init__(*names, **settings)


class Analysis(Command):
    """A command that fits a model to files."""

    def format_options(self, ctx: click.Context, formatter: Any) -> None:
        for section in SECTIONS:
            rows = [
                param.get_help_record(ctx)
                for param in self.get_params(ctx)
                if isinstance(param, click.Option)
                and getattr(param, "section", "Other") == section
            ]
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
    """An option with a few values, of which the first is the default."""
    values = choices.split()
    kind = click.Choice(values, case_sensitive=False)
    return flag(section, names, help, type=kind, default=values[0])


def together(*decorators: Decorator) -> Decorator:
    """Several options as one."""

    def apply(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def weights(several: str = "") -> Decorator:
    """`--weights`. `several` says what it means to repeat it."""
    return flag(
        "Weights",
        "--weights",
        "queen, rook, knn:6, band:300km, decay:100km, similar:COLUMN, or a .gal or "
        f".gwt file. {several} [default: queen]",
        metavar="RECIPE|FILE",
        multiple=True,
    )


def _only(ctx: click.Context, param: click.Parameter, values: tuple[Any, ...]) -> Any:
    if len(values) > 1:
        raise click.UsageError(f"{param.opts[0]} may be given only once.")
    return values[0] if values else None


def _reading(name: str, metavar: str, help: str, kind: Any = str) -> Decorator:
    return flag("Reading files", name, help, metavar=metavar, type=kind)


_TEXT_FILES: list[tuple[str, str, str, Any]] = [
    ("encoding", "NAME", "The code page of the table, such as cp1250.", str),
    ("decimal", ".|,", "Its decimal mark.", click.Choice([".", ","])),
    ("sep", "CHARACTER", 'Its separator, or "tab".', str),
    ("header-row", "N", "The line of its column names, from 1.", int),
]

files = together(
    click.argument("map", type=path),
    click.argument("formula"),
    flag(
        "Data",
        "--join",
        "A CSV or xlsx table to join to the map. May be repeated.",
        metavar="TABLE",
        type=path,
        multiple=True,
    ),
    flag(
        "Data",
        "--on",
        "The key of the join. Where its names differ: MAP_KEY=TABLE_KEY.",
        metavar="KEY",
        multiple=True,
    ),
    choice(
        "--missing", "raise drop", "Refuse incomplete rows, or leave them out.", "Data"
    ),
    flag(
        "Data",
        "--predict",
        "Predict the rows whose outcome is empty, from a fit on the others.",
        is_flag=True,
    ),
)

panel = together(
    flag("Data", "--unit", "A panel's units. [default: the key]", metavar="COLUMN"),
    flag("Data", "--time", "A panel's periods.", metavar="COLUMN"),
    flag("Model", "--time-effects", "Give each period its own effect.", is_flag=True),
)

spatial_terms = together(
    flag(
        "Weights",
        "--error-weights",
        "Other weights for the error process. [default: the same]",
        metavar="RECIPE|FILE",
        multiple=True,
    ),
    flag(
        "Model",
        "--durbin slx_vars",
        'Add the spatial lags of these regressors: "a,b", or "all".',
        metavar="TERMS",
        multiple=True,
    ),
)

shared = together(
    flag(
        "Weights",
        "--ids",
        "The ids that a weights file uses. [default: as its header says]",
        metavar="COLUMN",
    ),
    choice(
        "--align",
        "ids position",
        "Match a weights file to the map by its ids, or by its order alone.",
        "Weights",
    ),
    flag(
        "Weights",
        "--row-standardize --row-standardise",
        "Scale each row of a weights file to sum to 1, as recipes do.",
        is_flag=True,
    ),
    flag(
        "Results",
        "--out",
        "Write summary.txt, coefficients.csv, results.gpkg and report.html here. "
        "Without it, the summary is only printed.",
        metavar="FOLDER",
        type=path,
    ),
    flag("Results", "--overwrite", "Replace earlier results.", is_flag=True),
    _reading("--layer", "NAME", "The map's layer, its file in a zip, or its sheet."),
    _reading("--coordinates", "X,Y", "The columns that locate a table's rows."),
    _reading("--crs", "CODE", "The CRS of a map that states none: EPSG:4326."),
    _reading("--sheet", "NAME", "The sheet of the table."),
    flag(
        "Reading files",
        "--na-values",
        "A value that means none, such as -999. May be repeated.",
        metavar="VALUE",
        multiple=True,
    ),
    *(_reading(f"--{each[0]}", *each[1:]) for each in _TEXT_FILES),
    *(
        _reading(f"--map-{name}", metavar, f"As --{name}, for a map with --join.", kind)
        for name, metavar, _, kind in _TEXT_FILES
    ),
    flag(
        "Other",
        "--jobs n_jobs",
        "Cores to use; -1 is all. The results stay the same.",
        metavar="N",
        type=int,
    ),
    flag(
        "Other",
        "--progress/--no-progress",
        "Show progress. [default: in a terminal]",
        is_flag=True,
        default=None,
    ),
)
