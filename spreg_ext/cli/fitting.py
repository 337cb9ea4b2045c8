"""Which model each command fits, and with what."""

from typing import Any

import spreg_ext as sx

from ..exceptions import InputError
from ..results.fit import Fit
from .reading.dataset import Dataset
from .reading.terms import chosen_terms
from .reading.weights import Named
from .request import Request

Pair = tuple[Named, Named]


def fit_model(dataset: Dataset, weights: Pair, request: Request) -> Fit:
    """Fit the command's model to the data."""
    name, options = _model(dataset, *weights, request)
    if dataset.time:
        name += "_FE"
        options |= {"unit": dataset.unit, "time": dataset.time}
        options |= {"time_effects": request.time_effects}
    if request.slx_vars:
        if request.model == "ols":
            raise InputError("--durbin needs a spatial term. Choose another --model.")
        terms = chosen_terms(request.slx_vars, dataset.formula, "all")
        options |= {"slx_lags": 1, "slx_vars": terms}
    return getattr(sx, name).from_formula(
        dataset.formula,
        dataset.data,
        name_ds=request.map.name,
        name_w=", ".join({**weights[0], **weights[1]}) or None,
        missing=request.missing,
        # Weights files were put in the order of the units as they were read.
        align="position",
        n_jobs=request.n_jobs,
        progress="auto" if request.progress is None else request.progress,
        **options,
    )


def _model(
    dataset: Dataset, w: Named, m: Named, request: Request
) -> tuple[str, dict[str, Any]]:
    """The name of the command's class, and the arguments that are its own."""
    match request.command:
        case "fit":
            return "ML_SARAR", {"w": _single(w), "m": _single(m, "--error-weights")}
        case "average":
            sides = {"w": w or None, "m": m or None}
            return "Average_SARAR", {**sides, "criterion": request.criterion}
        case "shrink":
            return f"Shrinkage_{request.model.title()}", {
                "w": _single(w or m),
                "nuisance": chosen_terms(request.nuisance, dataset.formula, "auto"),
                "estimator": request.estimator,
            }
    return "TranSAR", {
        "w": w if len(w) > 1 else _single(w),
        "group": dataset.group,
        "target": dataset.target,
        "detection": None if request.detection == "none" else request.detection,
        "seed": request.seed,
    }


def _single(weights: Named, flag: str = "--weights") -> Any:
    if len(weights) > 1:
        raise InputError(
            f"This command takes one {flag}; got {len(weights)}. To weigh several "
            "against each other, use the command average."
        )
    return next(iter(weights.values()), None)
