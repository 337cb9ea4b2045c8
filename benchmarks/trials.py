"""The command line of the scripts that hold several trials on real maps."""

import argparse
import os
import warnings
from collections.abc import Callable

import geopandas

import spreg_ext as sx

from .maps import real_maps
from .more_maps import fresh_maps


def run(description: str, *trials: Callable, **counts: int) -> None:
    """Run the trial that is named, or the first. Each of `counts` becomes a flag."""
    named = {trial.__name__: trial for trial in trials}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("trial", nargs="?", choices=named, default=trials[0].__name__)
    parser.add_argument(
        "--folder",
        default=os.environ.get("SPREG_EXT_ELECTION"),
        help="of the election files, which add two maps; or set SPREG_EXT_ELECTION",
    )
    parser.add_argument("--fresh", action="store_true", help="use the further maps")
    for name, count in ({"seed": 0} | counts).items():
        parser.add_argument(f"--{name}", type=int, default=count)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sx.exceptions.SpregExtWarning)
    named[arguments.trial](arguments)


def chosen_maps(arguments: argparse.Namespace) -> dict[str, geopandas.GeoDataFrame]:
    return fresh_maps() if arguments.fresh else real_maps(arguments.folder)
