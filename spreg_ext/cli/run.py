"""The steps of `fit`, `average`, `shrink` and `transfer`."""

from textwrap import fill

from ..results.display.summary import WIDTH, table_lines
from ..results.fit import Fit
from .blanks import fit_and_predict
from .console import one_line, say, step, warned
from .reading.dataset import Dataset
from .reading.files import read_files
from .reading.weights import read_all
from .request import Request
from .spelling import as_flags
from .writing.folder import RESULTS, require_room
from .writing.outputs import prediction_section, save


def run(request: Request) -> None:
    """Read, fit, save and print."""
    if request.out is not None:
        require_room(request.out, request.overwrite, request.inputs)
    step(f"Reading {request.map.name}")
    dataset = Dataset.of(read_files(request), request)
    weights = read_all(dataset, request)
    step("Fitting")
    only_recipes = all(isinstance(w, str) for side in weights for w in side.values())
    used = dataset
    if request.missing == "drop" and only_recipes and any(weights):
        used = dataset.located()
    fit, predictions = fit_and_predict(used, weights, request)
    _complete_notes(fit)
    if request.out is not None:
        save(request.out, fit, predictions, dataset, request)

    say(f"{fill(fit.finding, WIDTH)}\n\n{fit.summary}\n")
    if predictions is not None:
        section = prediction_section(predictions, fit)
        say("\n".join([fill(section.text, WIDTH), *table_lines(section.table), ""]))
    if request.out is None:
        say("Nothing was saved. For a report and a map layer, add --out FOLDER.")
    else:
        say(f"Saved in {request.out}: {', '.join(RESULTS)}.")


def _complete_notes(fit: Fit) -> None:
    """Keep the warnings with the results, which outlast the terminal."""
    notes = [one_line(as_flags(note)) for note in fit.notes]
    new = [text for text in warned() if not any(note in text for note in notes)]
    fit.notes = [*new, *notes]
