"""The objects that a saved model may hold, each known by a tag.

A tag and the names of its fields belong to the format. A class may move or take
another name: only its line here changes.
"""

import dataclasses
from collections.abc import Collection, Iterable, Iterator
from functools import cache, cached_property
from importlib import import_module
from types import NoneType, UnionType
from typing import Any, get_args

import pandas as pd

from ..inputs.formulas.expressions import names_in, parse
from ..inputs.messages import require_column

# Classes are named, not imported: most lie in layers above, and load on first use.
MODELS = {
    "analysis": "analysis.model:Analysis",
    "average": "averaging.model:Average_SARAR",
    "average_panel": "averaging.model:Average_SARAR_FE",
    "count_analysis": "analysis.counts:CountAnalysis",
    "glm": "glm.model:GLM_Error",
    "gmm": "sarar.gmm:GM_SARAR",
    "lasso": "transfer.model:Lasso_Lag",
    "sarar": "sarar.model:ML_SARAR",
    "sarar_panel": "sarar.model:ML_SARAR_FE",
    "sarar_random_effects": "sarar.random_effects:ML_SARAR_RE",
    "shrinkage_error": "shrinkage.model:Shrinkage_Error",
    "shrinkage_lag": "shrinkage.model:Shrinkage_Lag",
    "transfer": "transfer.model:TranSAR",
}
CLASSES = MODELS | {
    # Data
    "dataset": "inputs.dataset:Dataset",
    "all_rows": "inputs.dataset:FullSample",
    "table": "inputs.tables.table:Table",
    "settings": "inputs.options:Settings",
    "coding": "inputs.formulas.coding:Coding",
    "formula_side": "inputs.formulas.coding:Side",
    "formula_columns": "inputs.formulas.variables:Sources",
    "time_lags": "inputs.formulas.lags:Lags",
    "time_lag": "inputs.formulas.lags:Shift",
    "cross_section": "kernels.panels.structures:Structure",
    "balanced_panel": "kernels.panels.structures:BalancedPanel",
    "dynamic_panel": "kernels.panels.structures:DynamicPanel",
    "panel_with_gaps": "kernels.panels.structures:PanelWithGaps",
    "random_effects_panel": "kernels.panels.random_effects:RandomEffectsPanel",
    "random_effects": "sarar.random_effects:RandomEffects",
    "random_effects_solution": "sarar.random_effects:RandomEffectsSolution",
    "further_effect": "kernels.panels.effects:FurtherEffect",
    "effect_term": "inputs.formulas.further_effects:EffectTerm",
    "two_way_clusters": "kernels.inference.robust:TwoWayClusters",
    "panel_cells": "kernels.panels.effects:Cells",
    "weights": "kernels.matrices.matrix:SpatialMatrix",
    "centred_weights": "kernels.matrices.matrix:CentredMatrix",
    "scaled_weights": "kernels.matrices.matrix:ScaledMatrix",
    "eigenvalue_logdet": "kernels.matrices.logdet:EigenCurve",
    "range": "kernels.matrices.spectrum:Interval",
    "unbounded_range": "kernels.matrices.spectrum:Unbounded",
    # One regression
    "component": "results.component:Component",
    "solution": "results.solution:LinearSolution",
    "maximum_likelihood": "sarar.specification:MaximumLikelihood",
    "likelihood_solution": "sarar.specification:LikelihoodSolution",
    "specification": "sarar.specification:Specification",
    "durbin": "inputs.tables.columns:Durbin",
    "durbin_terms": "inputs.tables.columns:DurbinTerms",
    "past": "inputs.panels.past:Past",
    "regression": "kernels.likelihood.regression:Regression",
    "estimate": "kernels.likelihood.search:Estimate",
    "corrected_estimate": "kernels.panels.bias:Corrected",
    "inference": "results.inference.kind:Inference",
    "independent": "kernels.inference.robust:Independent",
    "clusters": "kernels.inference.robust:Clusters",
    "hac_kernel": "kernels.inference.robust:Kernel",
    "test": "results.diagnostics:Test",
    "instruments": "sarar.instruments:Instruments",
    "generalised_moments": "sarar.moments:GeneralisedMoments",
    "moment_solution": "sarar.moments:MomentSolution",
    "count_estimator": "glm.estimator:CountEstimator",
    "count_solution": "glm.solution:CountSolution",
    "count_candidate": "glm.solution:Candidate",
    "count_outcome": "glm.outcomes:Outcome",
    "count_estimate": "kernels.glm.laplace:Estimate",
    "count_posterior": "kernels.glm.laplace:Posterior",
    "count_family": "kernels.glm.families:Family",
    # Averaging
    "candidate": "averaging.candidates:Candidate",
    "averaging": "averaging.estimator:Averaging",
    "average_solution": "averaging.estimator:AverageSolution",
    "measures": "averaging.measures:Measures",
    "blend": "averaging.blend:Blend",
    "model_space": "averaging.model_space:ModelSpace",
    "whole_map_model": "averaging.unrecorded:WholeMapModel",
    "whole_map_component": "averaging.unrecorded:WholeMapComponent",
    "imputation": "averaging.unrecorded:Imputation",
    # Shrinkage
    "stein_estimates": "shrinkage.stein.estimators:Estimates",
    "stein_options": "shrinkage.stein.estimators:ShrinkageOptions",
    "nested_fits": "shrinkage.stein.nested:NestedFits",
    "subset_fits": "kernels.likelihood.batch:Fits",
    "shrinkage_estimator": "shrinkage.estimator:ShrinkageEstimator",
    "shrinkage_solution": "shrinkage.solution:ShrinkageSolution",
    "bayes_solution": "shrinkage.solution:BayesSolution",
    "bayes_posterior": "shrinkage.bayes.posterior:Posterior",
    "bayes_data": "shrinkage.bayes.spatial:Standardised",
    # Transfer
    "lasso_options": "transfer.lasso.options:LassoOptions",
    "lasso_estimator": "transfer.estimator:LassoEstimator",
    "transfer_estimator": "transfer.estimator:TransferEstimator",
    "sparse_solution": "transfer.estimator:SparseSolution",
    "penalised_fit": "transfer.lasso.selection:PenalisedFit",
    "atlas": "transfer.regions.one_map:Atlas",
    "region": "transfer.regions.region:Region",
    "polynomial_logdet": "transfer.regions.summary_file:ChebyshevCurve",
    "correction": "transfer.stages.correction:Correction",
    "error_process": "transfer.stages.error_process:ErrorProcess",
    "detected": "transfer.stages.detection:Detected",
    "variation": "transfer.stages.correction:Variation",
    "pooled_transfer": "transfer.stages.pooling:Transfer",
    "steps": "transfer.steps:Steps",
    "region_fit": "transfer.steps:RegionFit",
    "transfer_outcome": "transfer.steps:Outcome",
    # Analysis
    "mix": "analysis.prediction.mix:Mix",
    "error_sizes": "analysis.prediction.mix:ErrorSizes",
    "mix_members": "analysis.prediction.members:MemberFits",
    "chosen": "analysis.question:Chosen",
    "curves": "analysis.prediction.curves:Curves",
    "tails": "analysis.prediction.curves:Tails",
    "curved_component": "analysis.prediction.curves:CurvedComponent",
    "gaussian_process": "analysis.prediction.gaussian_process:GaussianProcess",
    "process_scaling": "analysis.prediction.nearby:Scaling",
    "process_covariance": "analysis.prediction.gaussian_process:Covariance",
    "boosted": "analysis.prediction.boosted:Boosted",
    "trees": "analysis.prediction.boosted:Trees",
    "lagged_curves": "compat.upgrade:LaggedCurves",
    "lagged_mix": "compat.upgrade:LaggedMix",
}
_TAGS = {f"spreg_ext.{path}": tag for tag, path in CLASSES.items()}
# The fields that name columns of the user's data.
_COLUMN_FIELDS = {
    *("ids", "unit", "time", "key", "group"),
    *("cluster", "sample_weight", "exposure", "trials", "column"),
}


def tag_of(value: object) -> str | None:
    return _TAGS.get(_path(type(value)))


def class_of(tag: str) -> type:
    module, name = CLASSES[tag].split(":")
    return getattr(import_module(f"spreg_ext.{module}"), name)


def state_of(record: Any) -> dict[str, Any]:
    """An object's attributes, without those that it computes on request."""
    if isinstance(record, tuple):
        return dict(zip(record._fields, record, strict=True))  # type: ignore[attr-defined]
    cls: type = type(record)
    cached = _cached(cls)
    return {name: value for name, value in vars(record).items() if name not in cached}


def fields_of(record: Any, columns: Collection[Any] | None) -> dict[str, Any]:
    """What is stored of an object. Of the user's data, that is `columns`."""
    fields = state_of(record)
    if columns is not None and isinstance(data := fields.get("data"), pd.DataFrame):
        is_shape = [dtype.name == "geometry" for dtype in data.dtypes]
        fields["data"] = data.loc[:, data.columns.isin(columns) | is_shape]
    return fields


def build(tag: str, fields: dict[str, Any]) -> Any:
    """The object with these attributes. No constructor runs, so nothing is fitted."""
    cls = class_of(tag)
    if issubclass(cls, tuple):
        return cls(**fields)
    if any(hasattr(getattr(cls, name, None), "__get__") for name in fields):
        raise ValueError(f"a field of {tag} hides a method")
    if dataclasses.is_dataclass(cls):
        for field in dataclasses.fields(cls):
            if field.name not in fields and not hasattr(cls, field.name):
                raise ValueError(f"{tag} lacks {field.name}")
            if field.name in fields and not _suits(fields[field.name], field.type):
                raise ValueError(f"{field.name} of {tag} is of another kind")
    record = object.__new__(cls)
    vars(record).update(fields)
    return record


def _suits(value: object, annotation: Any) -> bool:
    """Whether a field that should hold a record does. Other fields are not checked."""
    kinds = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    if all(kind is NoneType or _path(kind) in _TAGS for kind in kinds):
        return isinstance(value, kinds)
    return True


def _path(cls: Any) -> str:
    return f"{getattr(cls, '__module__', '')}:{getattr(cls, '__qualname__', '')}"


def columns_of(model: object, keep: Iterable[str]) -> set[Any]:
    """The columns of the user's data that a model reads, and those to `keep`."""
    read: set[Any] = set()
    known: dict[Any, None] = {}
    for record in walk(model):
        fields = state_of(record)
        for given in map(fields.get, _COLUMN_FIELDS):
            # Two-way clusters have two names; a longer list holds labels.
            is_pair = isinstance(given, list | tuple) and len(given) == 2
            names: Any = given if is_pair else [given]
            read.update(name for name in names if isinstance(name, str))
        if isinstance(data := fields.get("data"), pd.DataFrame):
            known |= dict.fromkeys(data.columns)
            if "coding" in fields and fields["coding"] is None:  # the regressors
                read.update(data.columns)
        match tag_of(record):
            case "formula_columns":
                read.update(record.names)
            case "effect_term":
                read.update(record.groups, *map(names_in, map(parse, record.trend)))
            case "chosen":
                read.add(record.arguments.get("group"))
        for recipe in fields.get("recipes", {}).values():
            read.add(recipe.partition(":")[2].strip())  # as in "similar:income"
    for name in keep:
        require_column(name, list(known), "keep=")
        read.add(name)
    return read


def walk(root: object) -> Iterator[Any]:
    """Every object of the package's own that `root` leads to, once."""
    seen, waiting = set(), [root]
    while waiting:
        value = waiting.pop()
        if isinstance(value, str | int | float) or id(value) in seen:
            continue
        seen.add(id(value))
        if tag_of(value):
            yield value
            waiting += state_of(value).values()
        elif isinstance(value, dict):
            waiting += [*value, *value.values()]
        elif isinstance(value, list | tuple):
            waiting += value


@cache
def _cached(cls: type) -> set[str]:
    return {n for n in dir(cls) if isinstance(getattr(cls, n, None), cached_property)}
