"""The steps of every command that fits: read, fit, save and print."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import spreg_ext as sx

from ..exceptions import InputError, option
from ..results.fit import Fit
from .analysis import analysed
from .console import noted, one_line, say, step, warned
from .empty_outcomes import fit_and_predict
from .reading.dataset import PANEL_FLAGS, Inputs, use_names
from .reading.files import read_files
from .reading.terms import chosen_terms, typed_terms
from .reading.weights import Sides, read_all, single
from .request import Request
from .writing.answer import Answer, as_text
from .writing.folder import require_room
from .writing.layer import input_layer
from .writing.outputs import UNSAVED, save

MOST_PRINTED = 30

Arguments = dict[str, Any]


def run(request: Request) -> None:
    """Read, fit, save and print."""
    require_compatible(request)
    if request.command == "fit":
        model = request.model or ("error" if request.has_counts else "sarar")
        request = replace(request, flags=request.flags | {"model": model})
    if request.out is not None:
        require_room(request.out, request.overwrite, request.inputs)
    step(f"Reading {request.map.name}")
    joined = read_files(request)
    dataset = Inputs.of(joined, request)
    use_names(request, dataset.data, [request.formula, dataset.formula])
    weights = read_all(dataset, joined, request)
    layer = None if request.out is None else input_layer(joined)
    step("Fitting")
    used = dataset
    drops = request.missing or ("drop" if request.command == "analyze" else "raise")
    if drops == "drop" and weights.are_recipes:
        used = dataset.located()
    if request.command == "analyze":
        answer = analysed(used, dataset, joined, weights, request)
    else:
        fit_to = partial(fit_model, weights=weights, request=request)
        found = fit_and_predict(fit_to, used, weights, request)
        answer = Answer.of_fit(*found, dataset)
    if request.cross_validate or request.folds or request.scheme:
        step("Cross-validating")
        answer = answer.cross_validated(request)
    answer = answer.with_notes(_all_notes(answer.record.notes, request))
    ending = UNSAVED
    if layer is not None:
        ending = save(answer, layer, dataset, request)

    # The files keep the warnings among their notes, but the terminal has shown them.
    unsaid = [n for n in answer.notes if not any(n in text for text in warned())]
    say(f"{answer.with_notes(unsaid).text}\n")
    if answer.predictions is not None:
        say(as_text(answer.prediction_section(dataset), MOST_PRINTED))
    say(ending)


def _all_notes(own: Sequence[str], request: Request) -> list[str]:
    """Keep the warnings with the results, which outlast the terminal."""
    spelt = [one_line(note) for note in (*noted(), *own)]
    new = [text for text in warned() if not any(note in text for note in spelt)]
    chosen = [f"Only the rows where {text}." for text in request.where]
    return [*map(one_line, chosen), *new, *noted(), *own]


def require_compatible(request: Request) -> None:
    """Refuse the flags that do not go together, before any file is read."""
    is_gmm = request.estimator == "gmm"
    panel = request.given("time", "unit", *PANEL_FLAGS)
    if request.given("yend", "q") and not is_gmm:
        raise InputError("--endogenous and --instruments need --estimator gmm.")
    if is_gmm and panel:
        raise InputError(
            "--estimator gmm is for cross-sections. Leave it out to fit a panel, or "
            "choose one period with --where."
        )
    if request.family == "gaussian" and request.given("exposure", "trials"):
        raise InputError("--exposure and --trials are not for --family gaussian.")
    if request.has_counts and request.command == "fit":
        _require_count_model(request, panel)
    if is_gmm and request.method:
        raise InputError("--method is for likelihood fits, not for --estimator gmm.")
    if request.error_weights and request.model not in (None, "sarar", "error"):
        raise InputError(f"--model {request.model} has no use for --error-weights.")
    if request.slx_w and not (request.slx_vars or request.model == "slx"):
        raise InputError("--durbin-weights needs regressors to lag: add --durbin all.")
    if (request.group is None) != (request.target is None):
        raise InputError("--group and --target go together.")


def _require_count_model(request: Request, panel: Arguments) -> None:
    unused = [*panel, *request.given("method", "error_weights", "slx_w")]
    flags = [option(name) for name in unused]
    if request.estimator == "gmm":
        flags.append("--estimator gmm")
    if request.model not in (None, "error"):
        flags.append(f"--model {request.model}")
    if flags:
        raise InputError(
            "Counts and yes-or-no outcomes are fitted on one period, with a spatial "
            f"error process over --weights. Leave out {' and '.join(flags)}."
        )


def fit_model(dataset: Inputs, weights: Sides, request: Request) -> Fit:
    """Fit the command's model to the data."""
    name, options = _model(dataset, weights, request)
    if request.estimator != "gmm":
        options["n_jobs"] = request.n_jobs
    if dataset.time:
        name += "_RE" if request.random_effects else "_FE"
        options |= {"unit": dataset.unit, "time": dataset.time}
        options |= request.given("time_effects", "unbalanced", "dynamic")
    return getattr(sx, name).from_formula(
        dataset.formula,
        dataset.data,
        name_w=", ".join(weights.names) or None,
        **options,
        **_durbin(dataset, weights, request),
        **request.given("method"),
        **dataset.options,
    )


def _model(dataset: Inputs, weights: Sides, request: Request) -> tuple[str, Arguments]:
    """The name of the command's class, and the arguments that are its own."""
    w, m = weights.lag, weights.error
    match request.command:
        case "average":
            sides = {"w": _candidates(w), "m": _candidates(m)}
            return "Average_SARAR", {**sides, "criterion": request.criterion}
        case "shrink":
            return f"Shrinkage_{request.model.title()}", {
                "w": single(w or m),
                "nuisance": chosen_terms(request.nuisance, dataset.formula, "auto"),
                "estimator": request.estimator,
                **({"seed": request.seed} if request.estimator == "bayes" else {}),
            }
        case "transfer":
            return "TranSAR", {
                "w": w if len(w) > 1 else single(w),
                **({"m": "same"} if request.model == "sarar" else {}),
                "group": dataset.group,
                "target": dataset.target,
                "detection": None if request.detection == "none" else request.detection,
                "seed": request.seed,
                **_penalty(request.penalty),
            }
    if request.has_counts:
        weights_given = single(m) if len(m) == 1 else m
        return "GLM_Error", {"w": weights_given, **dataset.counts}
    options = {"w": single(w), "m": single(m, "--error-weights")}
    if request.estimator != "gmm":
        tested = {"test_w": single(weights.tested)} if weights.tested else {}
        return "ML_SARAR", options | tested
    if dataset.time:
        raise InputError("--estimator gmm is for one period. Choose it with --where.")
    if w and w == m:
        options["m"] = "same"
    for name in ("yend", "q"):
        if typed := getattr(request, name):
            options[name] = typed_terms(typed, dataset.formula, dataset.data)
    return "GM_SARAR", options


def _penalty(typed: str | None) -> Arguments:
    if typed is None:
        return {}
    try:
        return {"penalty": float(typed)}
    except ValueError:
        return {"penalty": typed.lower()}


def _candidates(weights: dict[str, Any]) -> Any:
    return "auto" if list(weights) == ["auto"] else weights or None


def _durbin(dataset: Inputs, weights: Sides, request: Request) -> Arguments:
    if not (request.slx_vars or request.model == "slx"):
        return {}
    terms = chosen_terms(request.slx_vars, dataset.formula, "all", "auto")
    options = {"slx_w": single(weights.durbin)} if weights.durbin else {}
    if terms != "auto":
        return options | {"slx_lags": 1, "slx_vars": terms}
    if request.command != "average":
        raise InputError("--durbin auto is for the command average. Use --durbin all.")
    return options | {"slx_lags": "auto"}
