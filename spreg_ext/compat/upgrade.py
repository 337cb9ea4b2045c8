"""From the objects of 0.1.0 and 0.2.0 to today's.

`_renewed` gives each object that has a successor that class and its fields, and drops
its caches. Then one function for each family makes an estimator and a solution. The
estimates are always the stored ones.
"""

import dataclasses
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.prediction.curves import Curves
from ..analysis.prediction.members import MemberFits
from ..analysis.prediction.mix import Mix
from ..analysis.question import Chosen, joined
from ..averaging.estimator import AverageSolution, Averaging
from ..exceptions import InputError, Note
from ..inputs.dataset import Dataset
from ..inputs.tables.columns import DurbinTerms
from ..kernels.arrays import Array
from ..kernels.likelihood.information import covariance
from ..kernels.matrices.matrix import SpatialMatrix
from ..kernels.panels import structures
from ..kernels.process import quiet
from ..results.component import Component
from ..results.inference import Inference
from ..results.solution import LinearSolution
from ..sarar.instruments import Instruments
from ..sarar.moments import GeneralisedMoments
from ..sarar.specification import LikelihoodSolution, MaximumLikelihood, Specification
from ..shrinkage.estimator import ShrinkageEstimator
from ..storage import records
from ..transfer.estimator import LassoEstimator, TransferEstimator
from ..transfer.lasso.options import LassoOptions
from ..transfer.regions.target import names_of, target_region
from ..transfer.steps import Steps
from . import Versioned
from .names import Retired

State = dict[str, Any]

# The fields that 0.1.0 called otherwise, and `uncut` of 0.2.0.
RENAMED = {
    "_pair": "_nested",
    "_pool": "_fitter",
    "jacobian": "logdet",
    "menu": "space",
    "plan": "options",
    "rule": "options",
    "uncut": "full",
}
LAGGED = "neighbours' x"
# Words that stood where a note now has its code.
NOTE_CODES = {"neighbours that come and go": "turnover", "come from a series": "series"}


def upgrade(model: Any) -> None:
    """Rebuild, in place, a fit, an analysis or a source that was just unpickled."""
    state = _renewed_fields(vars(model))
    vars(model).clear()
    with quiet():  # its warnings were given when it was fitted
        UPGRADES.get(records.tag_of(model) or "", _as_it_is)(model, state)


def _renewed_fields(fields: State) -> State:
    return {RENAMED.get(name, name): _renewed(v) for name, v in fields.items()}


def _renewed(value: Any) -> Any:
    """The value with today's classes in it, and plain holders for those without one."""
    if type(value) in (list, tuple):
        return type(value)(map(_renewed, value))
    if type(value) is dict:
        return {key: _renewed(item) for key, item in value.items()}
    is_ours = type(value).__module__.startswith("spreg_ext.")
    if not is_ours or isinstance(value, tuple | Versioned):
        return value
    # Fits share objects, and each fit is upgraded by a call of its own.
    if "_successor" not in vars(value):
        tag = value.tag if isinstance(value, Retired) else records.tag_of(value)
        cls = records.class_of(tag) if tag else Retired
        old = dict(vars(value))
        new: Any = object.__new__(cls)
        vars(value)["_successor"] = new
        fields = RESHAPED.get(tag or "", dict)(_renewed_fields(old))
        vars(new).update(_fields_for(cls, fields))
    return vars(value)["_successor"]


def _fields_for(cls: type, old: State) -> State:
    """Of a dataclass, the fields that it still has. New ones take their defaults."""
    if not dataclasses.is_dataclass(cls):
        return old
    fields = dataclasses.fields(cls)
    made = {f.name: f.default_factory() for f in fields if callable(f.default_factory)}
    return made | _only(old, *(field.name for field in fields))


def _only(old: State, *names: str) -> State:
    return {name: old[name] for name in names if name in old}


# Objects whose fields changed


def _dataset(old: State) -> State:
    """Whether a panel has time effects is known only to its fit."""
    structure = structures.Structure()
    if old.get("cells") is not None:
        structure = structures.PanelWithGaps(cells=old["cells"])
    elif old.get("dynamic"):
        past = _only(old, "previous", "start")
        structure = structures.DynamicPanel(kind=old["dynamic"], **past)
    elif len(old["times"]) > 1:
        structure = structures.BalancedPanel()
    return old | {"structure": structure, "notes": tuple(map(_coded, old["notes"]))}


def _coded(note: str) -> str:
    codes = (code for words, code in NOTE_CODES.items() if words in note)
    return next((Note(code, note) for code in codes), note)


def _weights(old: State) -> State:
    kept = _only(old, "csr", "n", "method", "_key", "_periods", "_progress")
    return {"method": "sparse"} | kept


def _region(old: State) -> State:
    """A curve that computed on request gives way to a matrix with its eigenvalues."""
    logdet = old["logdet"]
    if isinstance(logdet, Retired):  # 0.1.0 wrapped the curve, or the matrices
        logdet = getattr(logdet, "curve", getattr(logdet, "matrices", logdet))
    if hasattr(logdet, "_matrix"):
        logdet = (SpatialMatrix(logdet._matrix).using("sparse"),)
    elif hasattr(logdet, "_exact"):
        logdet = (_renewed(logdet._exact.__self__),)
    return old | {"logdet": logdet}


RESHAPED: dict[str, Callable[[State], State]] = {
    "dataset": _dataset,
    "region": _region,
    "weights": _weights,
    "eigenvalue_logdet": lambda old: _only(old, "eigenvalues", "interval"),
}

# Fits


def _as_it_is(model: Any, old: State) -> None:
    vars(model).update(old)


def _data(old: State) -> Dataset:
    data: Any = old["sample"]
    if old["effects"] == "both":
        vars(data)["structure"] = replace(data.structure, time_effects=True)
    return data


def _common(old: State) -> State:
    """What every solution has. The fit adds the notes on its data and its errors."""
    inference = old.get("inference", Inference())
    others = {*old["sample"].notes, inference.sentence, *inference.cautions}
    notes = tuple(note for note in old["notes"] if note not in others)
    return _only(old, "title", "logll") | {"notes": notes}


def _present(fit: Any, old: State, estimator: Any, solution: Any) -> None:
    fit._estimator, fit._estimate = estimator, solution
    fit._present(old["sample"], Inference.of(old["sample"]))
    vars(fit).update(_only(old, "name_w", "name_ds"))


def _terms(data: Dataset, one: Component) -> tuple[Any, Any, DurbinTerms | None]:
    lag, error = (next(iter(names), None) for names in (one.lags, one.errors))
    return lag, error, DurbinTerms.of(data, one.durbin)


def _with_own_errors(data: Dataset, components: Any) -> tuple[Component, ...]:
    """A fit with robust errors stored no others, so those are computed again."""
    if data.settings.robust is None:
        return tuple(components)
    return tuple(replace(one, vm=_own_covariance(data, one)) for one in components)


def _own_covariance(data: Dataset, one: Component) -> Array:
    if len(one.lags) < 2 and len(one.errors) < 2:
        model = Specification(*_terms(data, one)[:2], one.durbin, past=one.past)
        return model.regression(data).covariance(one.estimate())
    plain = Specification(None, None, one.durbin, past=one.past).regression(data)
    matrices = {name: data.structure.matrix(w) for name, w in data.matrices.items()}
    filters = one.lag_filter(matrices), one.error_filter(matrices)
    return covariance(plain.x, one.beta, one.sig2, *filters, plain.periods)


def _likelihood(fit: Any, old: State) -> None:
    data, method = _data(old), old["method"]
    own = _with_own_errors(data, old["components"])
    quick: Any = "series" if method == "series" else "sparse"
    estimator = MaximumLikelihood(*_terms(data, *own), quick)
    solution = LikelihoodSolution(components=own, method=method, **_common(old))
    _present(fit, old, estimator, solution)


def _average(fit: Any, old: State) -> None:
    if old["_df"] == 0:  # no fit, but a copy that held a member of an analysis's mix
        _as_it_is(fit, old)
        return
    data, fitter = _data(old), old["_fitter"]
    candidates = old["models"]._candidates
    weights = old["candidates"]["weight"].to_dict()
    weights = {key: weights[key] for key in candidates if weights[key] > 0}
    is_series = any(matrix.is_series for matrix in data.matrices.values())
    estimator = Averaging(
        space=fitter.space,
        durbin=DurbinTerms.of(data, fitter.durbin),
        criterion=old["criterion"],
        blend=old.get("_blend", True),
        method="series" if is_series else "sparse",
    )
    solution = AverageSolution(
        **_common(old),
        components=_with_own_errors(data, old["components"]),
        encompassing=_with_own_errors(data, old["_witnesses"]),
        space=fitter.space,
        durbin=fitter.durbin,
        criterion=old["criterion"],
        candidates=candidates,
        weights=dict(sorted(weights.items(), key=lambda item: -item[1])),
        measures={},
        left_out=old["left_out"],
    )
    _present(fit, old, estimator, solution)


def _fit_again(fit: Any, old: State, estimator: Any) -> None:
    """For a family whose solutions hold more than its old fits did.

    The stored estimates stay. So do their errors, if today's estimates differ.
    """
    solution = estimator.fit(old["sample"])
    (new,), (one,) = solution.components, old["components"]
    is_same = np.allclose(new.parameters, one.parameters, 1e-5, 0)
    kept = (replace(one, vm=new.vm),) if is_same else (one,)
    _present(
        fit, old, estimator, replace(solution, components=kept, logll=old["logll"])
    )
    if not is_same:
        fit._solution = replace(fit._solution, components=kept)
        vars(fit).update({name: v for name, v in old.items() if name in vars(fit)})


def _moments(fit: Any, old: State) -> None:
    data, found = old["sample"], old["_moments"]
    given = found.instruments
    q = np.full((len(data.given.y), given.q.shape[1]), np.nan)
    q[data.kept[data.rows[:, 0]]] = given.q
    endogenous = tuple(data.names[j] for j in given.endogenous)
    instruments = Instruments(endogenous, q, given.names)
    terms = _terms(data, *old["components"])
    _fit_again(fit, old, GeneralisedMoments(*terms, instruments, found.w_lags))


def _shrinkage(fit: Any, old: State) -> None:
    if "_findings" in old:
        arguments = vars(old["_findings"].arguments)
    else:  # 0.1.0 kept the options of the ridge and the test, but not its arguments
        options = old["_nested"].options
        fell_back = "falls back" in " ".join(old["notes"])
        arguments = _only(vars(options), "ridge", "test", "alpha") | {
            "estimator": "positive_stein" if fell_back else old["estimator"],
            "standardize": bool((options.scales != 1).any()),
            "doubted": None if options.selects else tuple(old["nuisance"]),
        }
    lag, _, durbin = _terms(old["sample"], *old["components"])
    arguments = arguments | {"durbin": durbin, "method": old["method"]}
    fit._n_jobs = old.get("_n_jobs")
    _fit_again(fit, old, ShrinkageEstimator("lag" if lag else "error", **arguments))


def _lasso(fit: Any, old: State) -> None:
    durbin = _terms(old["sample"], *old["components"])[2]
    options = old.get("_options") or _lasso_options(old)
    fit.penalty = old["penalty"]
    _fit_again(fit, old, LassoEstimator(options, durbin))


def _lasso_options(old: State) -> LassoOptions:
    """0.1.0 kept none. These are the first that repeat the stored estimate."""
    refit = not any("refit=False" in note for note in old["notes"])
    stages = {
        "ebic": ["selected", "all", "lasso"],
        old["penalty"]: ["all", "selected", "lasso"],
    }
    candidates = [
        LassoOptions(old["loss"], stage, penalty, refit, standardize)  # type: ignore[arg-type]
        for penalty, order in stages.items()
        for standardize in (True, False)
        for stage in (order[:1] if old["loss"] == "ml" else order)
    ]
    target = target_region(old["sample"], None, candidates[0], False)
    stored = [*old["betas"][old["sample"].constant :, 0], old["penalty"]]

    def repeats(options: LassoOptions) -> bool:
        found = options.fit(options.loss_on([target], target))
        return np.allclose([*found.theta, found.penalty], stored, 1e-5, 0)

    return next(filter(repeats, candidates), candidates[0])


def _transfer(fit: Any, old: State) -> None:
    data, (one,), atlas = old["sample"], old["components"], old["_atlas"]
    usable = np.array(old["_usable"], bool)
    fit._sources = old["source_table"][["size", "note"]].assign(usable=usable)
    fit._target_name = old["_finding"].partition(f" ({old['n']:,} units)")[0]
    fit._atlas, fit._in_target, fit._n_jobs = atlas, None, old.get("_n_jobs")
    if atlas:
        fit._in_target = pd.Series(atlas.groups == atlas.target, atlas.geometry.index)
    names = names_of(data, one.durbin)[data.constant :]
    steps = old.get("_steps") or _steps(old)
    _fit_again(fit, old, TransferEstimator(steps, names, _terms(data, one)[2]))


def _steps(old: State) -> Steps:
    """0.1.0 kept the sources, and a transfer for each penalty that it had tried."""
    learner, pooled = old["_learner"], old["pooled"].to_numpy()
    pretrained, penalty = None, old["debias_penalty"]
    if not len(old["source_table"]) and pooled.any():
        pretrained, penalty = pooled[old["sample"].constant :], learner.options.penalty
    elif old["selected"]:
        if all(key[1] == "ebic" for key in learner._transfers):
            penalty = "ebic"
    elif np.isclose(learner.alone.penalty, penalty, 1e-6, 0):
        penalty = "ebic"
    choices = old["detection"], learner.pool_target, penalty, old["seed"]
    return Steps(learner.sources, pretrained, learner.options, *choices)


class LaggedCurves(Curves):
    """A member that 0.2.0 alone had: the neighbours' ranks as the extra columns."""

    def _extra(self, places: Array, matrices: Any) -> Array:
        return matrices[self.matrix].lag(places)


class LaggedMix(Mix):
    """A mix with that member, which new units must do without."""

    def interval_at(self, level: float, units: Any) -> tuple[Array, Array, Array]:
        rest = self.weights.drop(LAGGED)
        if not rest.sum():
            raise InputError("This mix cannot predict new units. Run analyze again.")
        return Mix.interval_at(replace(self, weights=rest / rest.sum()), level, units)


def _mix(old: Any, data: Dataset) -> Mix:
    """Each regression among its members was a copy of the average."""
    members = dict(old.members)
    for name, member in members.items():
        if isinstance(member, Retired):
            parts = member._twin.components  # type: ignore[attr-defined]
            if name == LAGGED:
                parts = [
                    replace(c, curves=LaggedCurves(**vars(c.curves))) for c in parts
                ]
            members[name] = LinearSolution(components=tuple(parts), df=0)
    kind = LaggedMix if LAGGED in members else Mix
    return kind(data, MemberFits(members), old.weights, old.held_out, old.scores)


def _analysis(result: Any, old: State) -> None:
    """It had what `effects="bic"` has now."""
    models, given = old["models"], old["chosen"].arguments
    average, rows = models["average"], old["fit"].sample.kept
    if "group" in given:
        inside = (old["_data"][given["group"]] == given["target"]).fillna(False)
        rows = np.flatnonzero(inside)[rows]
    spelling = dict(re.findall(r"\b(w|m|slx_w|test_w)=(w\b.*?|'.*?'),\s", old["call"]))
    seed = models["shrinkage"]._estimator.seed if "shrinkage" in models else 0
    weights = f"The candidate weights are {joined(list(old['_findings'].weights))}."
    vars(result).update(
        _only(old, "fit", "call", "command", "notes", "models", "table"),
        chosen=Chosen(**vars(old["chosen"]), spelling=spelling),
        _source="bic",
        _whole=average,
        _map=average.sample,
        _rows=rows,
        _target=given.get("target"),
        _built={"average": average, "mix": _mix(old["_mix"], average.sample)},
        _seed=seed,
        _n_jobs=None,
        _choices=[weights],
    )


UPGRADES: dict[str, Callable[[Any, State], None]] = {
    "analysis": _analysis,
    "sarar": _likelihood,
    "sarar_panel": _likelihood,
    "gmm": _moments,
    "average": _average,
    "average_panel": _average,
    "shrinkage_error": _shrinkage,
    "shrinkage_lag": _shrinkage,
    "lasso": _lasso,
    "transfer": _transfer,
}
