"""Respell the library's messages, so that they name flags and not Python."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import click

# Advice that is Python code, or that names an argument with no flag of its own.
_ADVICE = {
    r"To standardise a W, .*?transform\('r'\)": "To change that, pass "
    "--row-standardize",
    r"Standardise it,": "Pass --row-standardize,",
    r"data\.set_crs\(4326\)": "--crs EPSG:4326",
    r" with data\.set_crs\(\.\.\., allow_override=True\)": " in a GIS",
    r"use to_crs\(\) afterwards": "use a GIS",
    r"Convert it with pandas\.to_numeric": "Correct its cells",
    r", or use from_formula to code a categorical regressor": "",
    r"Supply it, or drop those rows": "Supply it, or pass --missing drop",
    r"\bsource_table\b": "The table of sources",
    r"\bweights 'w'": "weights",
    r"\bweights 'm'": "error weights",
    r"Use read_map": "Give it before the formula",
    r"use read_weights\(path, ids=\.\.\.\) with the ids of all units": "name the "
    "column of ids with --ids",
    r"use ML_SARAR or Average_SARAR": "leave out --unit and --time",
    r"Pass slx_lags=0, or name other columns in slx_vars": "Name others in --durbin, "
    "or leave it out",
    r"\bslx_lags(=1|, slx_vars)?\b": "--durbin",
    r"w='auto' builds": "--weights auto builds",
    r"Use (from_formula with )?a GeoDataFrame(, pass x as a GeoDataFrame)?": (
        "Use a map"
    ),
    r"pass (the weights themselves|a weights matrix)": "a weights file",
    r"give the weights as test_w=": "give --weights",
    r"or Lasso_Lag or .*?, which take": "or shrink --estimator bayes, which takes",
    r"For the target alone, use Lasso_Lag": (
        "For the target alone, use fit with --where"
    ),
    r"GM_SARAR takes one matrix(.*?)Leave m out.*two\.": r"--estimator gmm takes one "
    r"matrix\1Leave --error-weights out, or use --estimator ml, which takes two.",
    r"\buse ML_SARAR\b(?!_)": "use --estimator ml",
    r"\b(to|in|of) q\b": r"\1 --instruments",
    r"\b(in|of) yend\b": r"\1 --endogenous",
    r", or w_lags=1": "",
    r"m='same' needs one matrix in w(.*)leave m out": r"--model sarar needs one "
    r"--weights\1use --model lag",
    r"\bcross_validate\(\)": "--cross-validate",
    r" efficiency\(\) repeats the choice in every draw\.": "",
    r"coordinates, sep and header_row are": "coordinates=, sep= and header_row= are",
}
_PANEL_ADVICE = r", or name the column of periods[^.]*| If the rows are periods[^.]*\."
_MENTION = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")"""  # the user's own text
    r"|(?<![\w-])(?P<name>[a-z_]+)"
    r"(?:(?P<assigned>=(?!=))(?P<value>'[^']*'|True|[0-9]+|\[(?:'[^']*'(?:, )?)+\])?"
    r"|(?= (?:must|names|cannot|needs|takes|is in)\b))"
)


def as_flags(message: str) -> str:
    """Turn `missing='drop'` into `--missing drop`, by the running command's flags."""
    context = click.get_current_context(silent=True)
    if context is None:
        return message
    options = (p for p in context.command.params if isinstance(p, click.Option))
    flags = {option.name: option.opts[0] for option in options}
    flags |= context.meta.get(__name__, {})

    def respell(found: re.Match[str]) -> str:
        name, value = found["name"], found["value"]
        is_option = found["assigned"] or found.start() == 0 or "_" in (name or "")
        if name not in flags or not is_option:
            return found[0]
        if value in (None, "True"):
            return flags[name]
        return f"{flags[name]} {_for_a_shell(value)}"

    for python, plain in _ADVICE.items():
        message = re.sub(python, plain, message)
    if "time" not in flags:
        message = re.sub(_PANEL_ADVICE, "", message)
    return _MENTION.sub(respell, message)


@contextmanager
def spelt_as(flags: Mapping[str, str]) -> Iterator[None]:
    """Name other flags for some arguments, in the block and in an error from it."""
    meta = click.get_current_context().meta
    meta[__name__] = flags
    yield
    del meta[__name__]


def _for_a_shell(value: str) -> str:
    bare = ",".join(re.findall("'([^']*)'", value)) or value
    return bare if re.fullmatch(r"[\w:-]+", bare) else f'"{bare}"'
