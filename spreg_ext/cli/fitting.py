"""Which model each command fits, and with what."""

from collections.abc import Callable
from typing import Any

import spreg_ext as sx

from ..exceptions import InputError
from ..results.fit import Fit
from .reading.dataset import Dataset
from .reading.terms import chosen_terms
from .reading.weights import Named
from .request import Request

Pair = tuple[Named, Named]
Call = tuple[Any, dict[str, Any]]


def fit_model(command: str, study: Dataset, weights: Pair, request: Request) -> Fit:
    """Fit the command's model to the study."""
    model, options = _CALLS[command](study, weights, request)
    return model.from_formula(
        study.formula,
        study.data,
        name_ds=request.map.name,
        name_w=", ".join({**weights[0], **weights[1]}) or None,
        missing=request.missing,
        # Weights files were put in the order of the units as they were read.
        align="position",
        n_jobs=request.n_jobs,
        progress="auto" if request.progress is None else request.progress,
        **options,
    )


def _fit(study: Dataset, weights: Pair, request: Request) -> Call:
    w, m = map(_single, weights, ("--weights", "--error-weights"))
    model = sx.ML_SARAR if study.time is None else sx.ML_SARAR_FE
    return model, {"w": w, "m": m, **_durbin(study, request), **_panel(study, request)}


def _average(study: Dataset, weights: Pair, request: Request) -> Call:
    w, m = (side or None for side in weights)
    model = sx.Average_SARAR if study.time is None else sx.Average_SARAR_FE
    options = {"w": w, "m": m, "criterion": request.criterion}
    return model, {**options, **_durbin(study, request), **_panel(study, request)}


def _shrink(study: Dataset, weights: Pair, request: Request) -> Call:
    model = sx.Shrinkage_Lag if request.model == "lag" else sx.Shrinkage_Error
    return model, {
        "w": _single(weights[0] or weights[1], "--weights"),
        "nuisance": chosen_terms(request.nuisance, study.formula, "auto"),
        "estimator": request.estimator,
    }


def _transfer(study: Dataset, weights: Pair, request: Request) -> Call:
    lags = weights[0]
    return sx.TranSAR, {
        "w": lags if len(lags) > 1 else _single(lags, "--weights"),
        "group": study.group,
        "target": study.target,
        "detection": None if request.detection == "none" else request.detection,
        "seed": request.seed,
    }


def _single(weights: Named, flag: str) -> Any:
    if len(weights) > 1:
        raise InputError(
            f"This command takes one {flag}; got {len(weights)}. To weigh several "
            "against each other, use the command average."
        )
    return next(iter(weights.values()), None)


def _durbin(study: Dataset, request: Request) -> dict[str, Any]:
    if not request.slx_vars:
        return {}
    if request.model == "ols":
        raise InputError("--durbin needs a spatial term. Choose another --model.")
    terms = chosen_terms(request.slx_vars, study.formula, "all")
    return {"slx_lags": 1, "slx_vars": terms}


def _panel(study: Dataset, request: Request) -> dict[str, Any]:
    panel = {"unit": study.unit, "time": study.time}
    return {**panel, "time_effects": request.time_effects} if study.time else {}


_CALLS: dict[str, Callable[[Dataset, Pair, Request], Call]] = {
    "fit": _fit,
    "average": _average,
    "shrink": _shrink,
    "transfer": _transfer,
}
