"""Which model each command fits, and with what."""

from typing import Any

import spreg_ext as sx

from ...exceptions import InputError
from ...results.fit import Fit
from ..reading.dataset import Inputs
from ..reading.terms import chosen_terms, typed_terms
from ..reading.weights import Sides, single
from ..request import Request

Arguments = dict[str, Any]


def require_compatible(request: Request) -> None:
    """Refuse the flags that do not go together, before any file is read."""
    r, gmm = request, request.estimator == "gmm"
    is_panel = r.time or r.unit or r.dynamic or r.unbalanced or r.time_effects
    faults = {
        "--endogenous and --instruments need --estimator gmm.": (r.yend or r.q)
        and not gmm,
        "--estimator gmm is for cross-sections. Leave it out to fit a panel, or choose "
        "one period with --where.": gmm and is_panel,
        "--method is for likelihood fits, and --estimator gmm has none.": gmm
        and r.method,
        f"--model {r.model} has no use for --error-weights.": r.error_weights
        and r.model not in ("sarar", "error"),
        "--durbin-weights needs the regressors to lag: add --durbin all.": r.slx_w
        and not (r.slx_vars or r.model == "slx"),
        "--group and --target go together.": (r.group is None) != (r.target is None),
    }
    for message, is_present in faults.items():
        if is_present:
            raise InputError(message)


def fit_model(dataset: Inputs, weights: Sides, request: Request) -> Fit:
    """Fit the command's model to the data."""
    name, options = _model(dataset, weights, request)
    if dataset.time:
        name += "_FE"
        options |= {"unit": dataset.unit, "time": dataset.time}
        options |= _given(request, "time_effects", "unbalanced", "dynamic")
    return getattr(sx, name).from_formula(
        dataset.formula,
        dataset.data,
        name_w=", ".join(weights.names) or None,
        **options,
        **_durbin(dataset, weights, request),
        **_given(request, "method"),
        **settings(dataset, request),
    )


def settings(dataset: Inputs, request: Request) -> Arguments:
    """The arguments that every model takes."""
    options = _given(request, "islands", "bandwidth")
    if dataset.cluster is not None:
        options["cluster"] = dataset.cluster
    implied = "cluster" if request.cluster else "hac" if request.bandwidth else None
    if robust := request.robust or implied:
        options["robust"] = None if robust == "none" else robust
    if request.estimator != "gmm":
        options["n_jobs"] = request.n_jobs
        options["progress"] = "auto" if request.progress is None else request.progress
    return options | {
        "name_ds": request.map.name,
        "missing": request.missing,
        # Weights files were put in the order of the units as they were read.
        "align": "position",
    }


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
            }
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


def _given(request: Request, *names: str) -> Arguments:
    return {name: value for name in names if (value := getattr(request, name))}
