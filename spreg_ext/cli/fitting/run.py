"""The steps of every command that fits: read, fit, save and print."""

from collections.abc import Sequence

from ..console import noted, one_line, say, step, warned
from ..reading.dataset import Inputs
from ..reading.files import read_files
from ..reading.weights import read_all
from ..request import Request
from ..spelling import as_flags
from ..writing.answer import Answer, as_text
from ..writing.folder import require_room
from ..writing.layer import input_layer
from ..writing.outputs import save
from .analysis import analysed
from .blanks import fit_and_predict
from .models import require_compatible

MOST_PRINTED = 30


def run(request: Request) -> None:
    """Read, fit, save and print."""
    require_compatible(request)
    if request.out is not None:
        require_room(request.out, request.overwrite, request.inputs)
    step(f"Reading {request.map.name}")
    joined = read_files(request)
    dataset = Inputs.of(joined, request)
    weights = read_all(dataset, joined, request)
    layer = None if request.out is None else input_layer(joined)
    step("Fitting")
    used = dataset
    if request.missing != "raise" and weights.are_recipes:
        used = dataset.located()
    if request.command == "analyze":
        answer = analysed(used, dataset, joined, weights, request)
    else:
        answer = Answer.of_fit(*fit_and_predict(used, weights, request), dataset)
    if request.cross_validate or request.folds or request.scheme:
        step("Cross-validating")
        answer = answer.cross_validated(request)
    answer = answer.with_notes(_further_notes(answer.record.notes, request))
    ending = "Nothing was saved. For a report and a map layer, add --out FOLDER."
    if request.out is not None and layer is not None:
        names = save(request.out, answer, layer, dataset, request)
        ending = f"Saved in {request.out}: {', '.join(names)}."

    say(f"{answer.text}\n")
    if answer.predictions is not None:
        say(as_text(answer.prediction_section(dataset, MOST_PRINTED)))
    say(ending)


def _further_notes(own: Sequence[str], request: Request) -> list[str]:
    """Keep the warnings with the results, which outlast the terminal."""
    spelt = [one_line(as_flags(note)) for note in (*noted(), *own)]
    new = [text for text in warned() if not any(note in text for note in spelt)]
    chosen = [f"Only the rows where {text}." for text in request.where]
    return [*map(one_line, chosen), *new, *noted()]
