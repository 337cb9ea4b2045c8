"""The commands and their help. Nothing heavy is imported until one of them runs."""

from pathlib import Path
from typing import Any

import click

from .. import __version__
from . import options
from .console import Group
from .options import Analysis, choice, flag


@click.group(
    "spreg-ext", cls=Group, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="spreg-ext")
def main() -> None:
    """Spatial regression, from a map and a table to a report and a layer for QGIS.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext fit example/counties.shp "turnout ~ college + owners" --join example/votes.csv --on FIPS --out turnout
    """  # noqa: E501


@main.command()
@click.option(
    "--save-data",
    metavar="FOLDER",
    type=options.path,
    help="Instead, write the maps and tables that the other commands' examples use. "
    "No file is replaced.",
)
def demo(save_data: Path | None) -> None:
    """Run the three methods on real data.

    Shrinkage on Boston's house values, model averaging on a panel of US states, and
    transfer to one state's counties from the others. It needs no network, and writes
    no file.

    \b
    Example:
      spreg-ext demo
    """
    if save_data is None:
        from .demo import run_demo

        run_demo()
    else:
        from .examples import save_examples

        save_examples(save_data)


@main.command(cls=Analysis)
@options.files
@options.weights()
@choice("--model", "sarar lag error ols", "Both spatial terms, one of them, or none.")
@options.spatial_terms
@options.panel
@options.shared
def fit(**flags: Any) -> None:
    """Fit a spatial lag and error model.

    MAP is a shapefile (zipped or not), a GeoPackage, GeoJSON, or a CSV or xlsx table
    with coordinates. FORMULA is like "log(y) ~ a + b". --unit and --time make a panel
    with fixed effects.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext fit example/counties.shp "turnout ~ college + owners" --join example/votes.csv --on FIPS --weights queen --out results
    """  # noqa: E501
    _run("fit", flags)


@main.command(cls=Analysis)
@options.files
@options.weights("Give it once for each candidate.")
@choice("--model", "sarar lag error", "The spatial terms that a candidate may have.")
@choice("--criterion", "gls adaptive mallows cp aic bic", "How models are weighted.")
@options.spatial_terms
@options.panel
@options.shared
def average(**flags: Any) -> None:
    """Average over several weights matrices.

    For when you do not know which weights are right. Each is tried for the lag and for
    the error process. MAP and FORMULA are as for fit.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext average example/states.shp "log(GSP) ~ log(PC) + log(EMP)" --join example/production.xlsx --on STATE --unit STATE --time YR --weights queen --weights knn:4 --out averaged
    """  # noqa: E501
    _run("average", flags)


@main.command(cls=Analysis)
@options.files
@options.weights()
@flag(
    "Model",
    "--nuisance",
    'The regressors that you doubt: "a,b,c". [default: chosen from the data]',
    metavar="TERMS",
    multiple=True,
)
@choice("--model", "error lag", "The spatial term.")
@choice(
    "--estimator",
    "positive_stein stein pretest ridge ridge_restricted ml ml_restricted",
    "The estimate to report. The summary compares them all.",
)
@options.shared
def shrink(**flags: Any) -> None:
    """Shrink collinear or doubtful regressors.

    The estimate moves towards the model without the doubted regressors, as far as the
    data allows. MAP and FORMULA are as for fit.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext shrink example/tracts.gpkg "log(CMEDV) ~ RM + log(LSTAT) + CRIM + ZN + INDUS + CHAS" --nuisance ZN,INDUS,CHAS --out shrunk
    """  # noqa: E501
    _run("shrink", flags)


@main.command(cls=Analysis)
@options.files
@flag("Data", "--group", "The column of regions.", metavar="COLUMN", required=True)
@flag("Data", "--target", "The region to fit.", metavar="VALUE", required=True)
@options.weights("Repeat it for several lags.")
@choice(
    "--detection",
    "bootstrap published none",
    "How the regions to borrow from are found; none uses them all.",
)
@flag(
    "Model",
    "--seed",
    "For the detection's random draws.",
    metavar="N",
    type=click.IntRange(0),
    default=0,
)
@options.shared
def transfer(**flags: Any) -> None:
    """Fit one region with help from the others.

    For a region with few units. The regions that behave like it are found and borrowed
    from. MAP, which covers all regions, and FORMULA are as for fit.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext transfer example/counties.shp "turnout ~ college + owners + income" --join example/votes.csv --on FIPS --group STATE --target SC --out transferred
    """  # noqa: E501
    _run("transfer", flags)


def _run(command: str, flags: dict[str, Any]) -> None:
    from .request import Request
    from .run import run

    run(Request(command, **flags))
