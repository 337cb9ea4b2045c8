"""The commands and their help. Nothing heavy is imported until one of them runs."""

from importlib import import_module
from pathlib import Path
from typing import Any

import click

from .. import __version__
from . import flags
from .console import Group
from .request import FileCommand, Request, choice, path, switch, value, values


@click.group(
    "spreg-ext", cls=Group, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="spreg-ext")
def main() -> None:
    """Spatial regression, from a map and a table to a report and a layer for QGIS.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext analyze example/counties.shp "turnout ~ college + owners" --join example/votes.csv --on FIPS --label NAME --out analysis
    """  # noqa: E501


@main.command(cls=FileCommand)
@flags.files
@choice(
    "--effects",
    "average bic",
    "Read the effects from an average of Durbin models, or from the one best model by "
    "BIC. [default: average]",
)
@flags.counts
@flags.periods
@switch(
    "Model",
    "--time-effects/--no-time-effects",
    "Give each period its own effect. [default: by an F test]",
    default=None,
)
@flags.dynamic
@flags.regions(required=False)
@flags.weights("Give it once for each candidate.", "auto, a set that suits the map")
@flags.shared(missing="drop", islands="attach", robust="spatial")
def analyze(**_: Any) -> None:
    """Start here: choose a model, and say why.

    It builds the weights, tests least squares, weighs the spatial models against each
    other, and reports the effects with robust errors. Rows with an empty outcome are
    predicted. It ends with the command that repeats the chosen fit.

    MAP is a shapefile, a GeoPackage or another vector format, or a table with
    coordinates. FORMULA is like "log(y) ~ a + b". --unit and --time make a panel;
    --group and --target ask about one region, with help from the others.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext analyze example/counties.shp "turnout ~ college + owners" --join example/votes.csv --on FIPS --label NAME --out analysis
    """  # noqa: E501
    _run("fitting")


@main.command(cls=FileCommand)
@flags.files
@flags.weights("For counts, give several or auto to average over them.")
@choice(
    "--model",
    "sarar lag error slx ols",
    "Both spatial terms, one of them, lagged regressors alone, or none. [default: "
    "sarar, and error for counts]",
)
@flags.counts
@flags.durbin()
@flags.error_weights
@flags.durbin_weights
@choice("--estimator", "ml gmm", "Maximum likelihood, or spreg's moment estimators.")
@values("Model", "--endogenous yend TERMS", 'For gmm, endogenous regressors: "a,b".')
@values("Model", "--instruments q TERMS", "Their instruments, which the formula lacks.")
@flags.panel
@switch("Model", "--random-effects", "Random unit effects, in place of fixed ones.")
@flags.method
@flags.one_model
@flags.shared(robust="none, and white for gmm")
def fit(**_: Any) -> None:
    """Fit a spatial lag and error model.

    MAP and FORMULA are as for analyze. --unit and --time make a panel with fixed
    effects, whose formula may use lag(x) and diff(x). --family, --exposure or --trials
    make a model of counts or of yes and no.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext fit example/counties.shp "turnout ~ college + owners" --join example/votes.csv --on FIPS --weights queen --out results
    """  # noqa: E501
    _run("fitting")


@main.command(cls=FileCommand)
@flags.files
@flags.weights("Give it once for each candidate, or auto for a set that suits the map.")
@choice("--model", "sarar lag error", "The spatial terms that a candidate may have.")
@choice(
    "--criterion",
    "gls adaptive mallows cp aic bic effects",
    "How models are weighted. effects is for reading effects: each regressor gets its "
    "own spillover, and the errors default to --robust spatial.",
)
@flags.durbin(' "auto" weighs models with and without them.')
@flags.error_weights
@flags.durbin_weights
@flags.panel
@flags.method
@flags.one_model
@flags.shared()
def average(**_: Any) -> None:
    """Average over several weights matrices.

    For when you do not know which weights are right. Each is tried for the lag and for
    the error process. MAP and FORMULA are as for analyze.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext average example/states.shp "log(GSP) ~ log(PC) + log(EMP)" --join example/production.xlsx --on STATE --unit STATE --time YR --weights queen --weights knn:4 --out averaged
    """  # noqa: E501
    _run("fitting")


@main.command(cls=FileCommand)
@flags.files
@flags.weights()
@values(
    "Model",
    "--nuisance TERMS",
    'The regressors that you doubt: "a,b,c". [default: chosen from the data]',
)
@choice("--model", "error lag", "The spatial term.")
@flags.durbin()
@flags.durbin_weights
@choice(
    "--estimator",
    "positive_stein stein pretest ridge ridge_restricted ml ml_restricted bayes",
    "The estimate to report. bayes is for prediction; the summary compares the rest.",
)
@flags.method
@flags.one_model
@flags.shared()
def shrink(**_: Any) -> None:
    """Shrink collinear or doubtful regressors.

    The estimate moves towards the model without the doubted regressors, as far as the
    data allows. MAP and FORMULA are as for analyze.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext shrink example/tracts.gpkg "log(CMEDV) ~ RM + log(LSTAT) + CRIM + ZN + INDUS + CHAS" --nuisance ZN,INDUS,CHAS --out shrunk
    """  # noqa: E501
    _run("fitting")


@main.command(cls=FileCommand)
@flags.files
@flags.regions(required=True)
@flags.weights("Repeat it for several lags.")
@choice("--model", "lag sarar", "The spatial lag alone, or an error process too.")
@flags.durbin()
@choice(
    "--detection",
    "bootstrap published none",
    "How the regions to borrow from are found; none uses them all.",
)
@value("Model", "--penalty NUMBER|ebic", "The lasso's penalty; 0 keeps every column.")
@flags.method
@flags.one_model
@flags.shared()
def transfer(**_: Any) -> None:
    """Fit one region with help from the others.

    For a region with few units. The regions that behave like it are found and borrowed
    from. MAP, which covers all regions, and FORMULA are as for analyze.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext transfer example/counties.shp "turnout ~ college + owners + income" --join example/votes.csv --on FIPS --group STATE --target SC --out transferred
    """  # noqa: E501
    _run("fitting")


@main.command(cls=FileCommand)
@flags.saved_model
@click.argument("map", metavar="LAYER", type=path)
@flags.tables
def predict(**_: Any) -> None:
    """Value a new layer with a saved model.

    MODEL is the model.spx that --out wrote. LAYER holds points or polygons among the
    fitted units, in any CRS, with the formula's regressors. Each is predicted from those
    and from the fitted units around it, in the outcome's own units.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext fit example/tracts.gpkg "log(CMEDV) ~ RM + CRIM" --where "TOWN != 'Cambridge'" --model error --out fitted
      spreg-ext predict fitted/model.spx example/tracts.gpkg --where "TOWN == 'Cambridge'" --out valued
    """  # noqa: E501
    _run("saved")


@main.command(cls=FileCommand)
@flags.saved_model
@values(
    "Data",
    "--change COLUMN=CHANGE",
    'A step, as in "x=+20%", "x=-1" or "x=*2"; or a new value, as in "x=5", "x=(-5)" '
    'or "kind=brick". May be repeated.',
    required=True,
)
@values("Data", "--where CONDITION", "Change only these rows: \"state == 'NC'\".")
def scenario(**_: Any) -> None:
    """Ask what if: change regressors, and see who is affected.

    MODEL is the model.spx that --out wrote, which holds the fitted rows. Each unit gets
    the change in its outcome with an interval, spillovers included.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext fit example/tracts.gpkg "log(CMEDV) ~ RM + log(NOX)" --model lag --durbin all --out lagged
      spreg-ext scenario lagged/model.spx --change "NOX=-10%" --where "TOWN == 'Cambridge'" --out cleaner
    """  # noqa: E501
    _run("saved")


@main.command(cls=FileCommand)
@click.argument("map", metavar="FILE", type=path)
@flags.one_file
def inspect(**_: Any) -> None:
    """List what a map, table or weights file holds.

    Its layers or sheets, its columns with their types and gaps, the columns that could
    be keys, and its coordinate system. Nothing is changed.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext inspect example/counties.shp
    """
    _run("describing.contents")


@main.command(cls=FileCommand)
@click.argument("map", type=path)
@flags.where
@flags.weights()
@value("Results", "--save FILE", "Write the weights as .gal or .gwt.", type=path)
@value("Results", "--plot FILE", "Draw the links, as .png, .svg or .pdf.", type=path)
@switch("Results", "--overwrite", "Replace those files if they exist.")
@flags.one_file
def weights(**_: Any) -> None:
    """Build weights, count neighbours and find islands.

    --ids names the column by which units are listed and saved. By default it is the
    likeliest key, or else the row number.

    \b
    Example:
      spreg-ext demo --save-data example
      spreg-ext weights example/counties.shp --weights queen --save queen.gal --plot queen.png
    """  # noqa: E501
    _run("describing.neighbours")


@main.command()
@click.option("--out", metavar="FOLDER", type=path, help="Save the reports here.")
@click.option(
    "--save-data",
    metavar="FOLDER",
    type=path,
    help="Instead, write the maps and tables that the other commands' examples use. "
    "No file is replaced.",
)
def demo(out: Path | None, save_data: Path | None) -> None:
    """Run the methods on real data.

    Direct effects and spillovers on turnout in US counties; shrinkage on Boston's house
    values; model averaging on a panel of US states; transfer to one state's counties;
    a model of counts; and a saved model. It needs no network, and leaves no file unless
    asked.

    \b
    Example:
      spreg-ext demo
    """
    from .demo import run_demo, save_examples

    if out is not None or save_data is None:
        run_demo(out)
    if save_data is not None:
        save_examples(save_data)


def _run(module: str) -> None:
    request = Request.of(click.get_current_context())
    import_module(f"{__package__}.{module}").run(request)
