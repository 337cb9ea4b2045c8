"""The flags that several commands share."""

from typing import Any

import click

from ..inputs.options import RULES, Settings
from .request import Decorator, choice, path, switch, together, value, values

RECIPES = (
    "queen, rook, queen2, knn:6, band:300km, band:auto, decay:100km, inverse:100km, "
    "kernel:50km, similar:COLUMN"
)
WEIGHTS_FILES = "a .gal, .gwt, .swm or .mat file, or a table with a matrix or edges"
_TEXT_FILES: list[tuple[str, str, str, Any]] = [
    ("encoding", "NAME", "The code page of the table, such as cp1250.", str),
    ("decimal", ".|,", "Its decimal mark.", click.Choice([".", ","])),
    ("sep", "CHARACTER", 'Its separator, or "tab".', str),
    ("header-row", "N", "The line of its column names, from 1.", int),
]


def weights(several: str = "", default: str = "queen") -> Decorator:
    """`--weights` and the flags for files. `several` says what repeating it means."""
    return together(
        values(
            "Weights",
            "--weights RECIPE|FILE",
            f"{RECIPES}; {WEIGHTS_FILES}. {several} [default: {default}]",
        ),
        value(
            "Weights",
            "--ids COLUMN",
            "The ids that a weights file uses. [default: as its header says]",
        ),
        choice(
            "--align",
            "ids position",
            "Match a weights file to the map by its ids, or by its order alone.",
            "Weights",
        ),
        switch(
            "Weights",
            "--row-standardize --row-standardise",
            "Scale each row of a weights file to sum to 1, as recipes do.",
        ),
    )


def regions(required: bool) -> Decorator:
    """The flags of transfer."""
    return together(
        value("Data", "--group COLUMN", "The column of regions.", required=required),
        value("Data", "--target VALUE", "The region to fit.", required=required),
    )


def durbin(more: str = "") -> Decorator:
    """`--durbin`. `more` names a further value."""
    text = f'Add the spatial lags of these regressors: "a,b", or "all".{more}'
    return values("Model", "--durbin slx_vars TERMS", text)


where = values(
    "Data",
    "--where CONDITION",
    "Use only the rows that meet it: \"year == 2020 and state in ('AL', 'GA')\".",
)

one_file = together(
    value(
        "Reading files",
        "--layer NAME",
        "The map's layer, its file in a zip, or its sheet.",
    ),
    value(
        "Reading files", "--coordinates X,Y", "The columns that locate a table's rows."
    ),
    value(
        "Reading files", "--crs CODE", "The CRS of a map that states none: EPSG:4326."
    ),
    value("Reading files", "--sheet NAME", "The sheet of the table."),
    values(
        "Reading files",
        "--na-values VALUE",
        "A value that means none, such as -999. May be repeated.",
    ),
    values(
        "Reading files",
        "--zero-values VALUE",
        "A value that means zero, such as the dash in German official tables.",
    ),
    *(
        value("Reading files", f"--{name} {metavar}", help, type=kind)
        for name, metavar, help, kind in _TEXT_FILES
    ),
)

tables = together(
    values(
        "Data",
        "--join TABLE",
        "A table to join to the map. May be repeated.",
        type=path,
    ),
    values(
        "Data",
        "--on KEY",
        "The key of the join. Where its names differ: MAP_KEY=TABLE_KEY. A key in "
        "parts: GEOID=state+county.",
    ),
    where,
    values(
        "Data",
        "--wide NAMES",
        'Make a panel from a column a year: "gdp,jobs" for gdp2019, gdp2020, jobs2019 '
        "and so on, or a name for each table whose columns are 2019, 2020.",
    ),
    one_file,
    *(
        value(
            "Reading files",
            f"--map-{name} {metavar}",
            f"As --{name}, for a map with --join.",
            type=kind,
        )
        for name, metavar, _, kind in _TEXT_FILES
    ),
)

files = together(click.argument("map", type=path), click.argument("formula"), tables)

counts = together(
    choice(
        "--family",
        "auto gaussian poisson negbin binomial",
        "The outcome's distribution. [default: poisson with --exposure, binomial with "
        "--trials, and else gaussian; analyze takes a 0/1 outcome as binomial]",
    ),
    value("Model", "--exposure COLUMN", "A count's population, or its expected cases."),
    value("Model", "--trials COLUMN", "The tries behind each count of successes."),
)

results = together(
    value(
        "Results",
        "--out FOLDER",
        "Write a report, a layer for QGIS and the tables here. Without it, the "
        "summary is only printed.",
        type=path,
    ),
    switch("Results", "--overwrite", "Replace earlier results."),
    value("Results", "--label COLUMN", "The names that the report calls units by."),
    values(
        "Results",
        "--name names TERM=TEXT",
        'What the words and plots call a variable: "RM=Rooms". May be repeated.',
    ),
)

saved_model = together(
    click.argument("saved", metavar="MODEL", type=path),
    value(
        "Uncertainty",
        "--level P",
        "The coverage of the intervals.",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        default=0.95,
    ),
    results,
)

periods = together(
    value("Data", "--unit COLUMN", "A panel's units. [default: the key]"),
    value("Data", "--time COLUMN", "A panel's periods."),
)

dynamic = choice(
    "--dynamic",
    "time both",
    "Add the last period's outcome, or its spatial lag as well. [default: neither]",
)

panel = together(
    periods,
    switch("Model", "--time-effects", "Give each period its own effect."),
    switch("Model", "--unbalanced", "Keep the units that lack some periods."),
    dynamic,
    switch(
        "Uncertainty",
        "--calibrate",
        "As --predict, with the forecasts' intervals widened by a backtest.",
    ),
)

error_weights = values(
    "Weights",
    "--error-weights RECIPE|FILE",
    "Other weights for the error process. [default: the same]",
)

durbin_weights = value(
    "Weights",
    "--durbin-weights slx_w RECIPE|FILE",
    "Other weights for the lagged regressors. [default: the same]",
)

method = choice(
    "--method",
    "auto sparse series",
    "How the likelihood is computed: sparse is exact, and series is for huge maps. "
    "[default: auto]",
)

one_model = together(
    switch(
        "Data",
        "--predict",
        "Predict the rows whose outcome is empty, from a fit on the others.",
    ),
    switch(
        "Uncertainty",
        "--cross-validate",
        "Measure how well the model predicts rows that it has not seen.",
    ),
    value(
        "Uncertainty",
        "--folds N",
        "The folds of that test. [default: 10]",
        type=click.IntRange(2),
    ),
    choice(
        "--scheme",
        "random blocks",
        "Hold out scattered units, or compact areas. [default: random]",
        "Uncertainty",
    ),
)


def shared(**defaults: str) -> Decorator:
    """The flags of every command that fits. `defaults` are the command's own."""
    return together(
        *(_common(name, defaults) for name, rule in RULES.items() if rule.help),
        results,
        value(
            "Other", "--seed N", "For random draws.", type=click.IntRange(0), default=0
        ),
        value(
            "Other",
            "--jobs n_jobs N",
            "Cores to use; -1 is all. The results stay the same.",
            type=int,
        ),
    )


def _common(name: str, defaults: dict[str, str]) -> Decorator:
    """The flag for a row of the library's table of options."""
    rule, flag = RULES[name], name.replace("_", "-")
    if not rule.choices:
        declare = values if rule.takes == "COLUMNS" else value
        return declare(rule.section, f"--{flag} {rule.takes}", rule.help)
    default = defaults.get(name, getattr(Settings, name))
    shown = f"--{flag}" if default is True else default or "none"
    text = f"{rule.help} [default: {shown}]"
    if True in rule.choices:
        return switch(rule.section, f"--{flag}/--no-{flag}", text, default=None)
    choices = " ".join(str(each or "none") for each in rule.choices)
    return choice(f"--{flag}", choices, text, rule.section)
