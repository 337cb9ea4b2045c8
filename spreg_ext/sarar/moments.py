"""The steps of `GM_SARAR`: the instruments, the estimate, and the checks on both."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ..exceptions import InputError
from ..inputs.dataset import Dataset
from ..inputs.messages import listing
from ..inputs.tables.rank import require_identified
from ..kernels.arrays import Array
from ..kernels.inference.gmm import Design, MomentFit
from ..kernels.inference.scores import Scores
from ..results.component import Component
from ..results.diagnostics import Test, wald_test
from ..results.inference import Inference
from .instruments import Instruments
from .specification import Specification


@dataclass(frozen=True)
class Moments:
    """A moment estimate, and the evidence on its instruments.

    `order` lists the component's parameters as `betas` does, with the endogenous
    regressors after the lagged ones. `first_stage` has a row for each of those.
    """

    component: Component
    order: list[int]
    instruments: Instruments
    w_lags: int
    first_stage: pd.DataFrame
    tests: list[Test]
    at_bound: bool

    @classmethod
    def fit(
        cls,
        sample: Dataset,
        model: Specification,
        instruments: Instruments,
        w_lags: int,
        inference: Inference,
    ) -> "Moments":
        """Estimate, with the covariance that `inference` asks for."""
        design, order, names = _design(sample, model, instruments, w_lags)
        error = sample.matrices[model.error] if model.error else None
        found = MomentFit.of(design, error)
        if not inference.robust:
            vm = found.plain_covariance()
        elif inference.robust == "white" and found.vm is not None:
            vm = found.vm
        else:
            vm = inference.covariance(found.scores())

        k = len(order)
        order += range(k, len(vm))
        back = np.argsort(order)
        lags = {model.lag: float(found.delta[-1])} if model.lag else {}
        errors = {model.error: float(found.lam)} if model.error else {}
        beta, sig2 = found.delta[back[:k]], float(np.mean(found.e**2))
        vm = vm[np.ix_(back, back)]
        component = Component(beta, sig2, vm, lags, errors, model.durbin)
        columns = ["F", "conditional F", "partial R-squared"]
        table = pd.DataFrame(design.first_stage(), names, columns)
        tests = _strength(design, table) + _over_identification(found, inference)
        return cls(component, order, instruments, w_lags, table, tests, found.at_bound)


def _design(
    sample: Dataset, model: Specification, instruments: Instruments, w_lags: int
) -> tuple[Design, list[int], list[str]]:
    """The design, its columns' places among the regressors, and the instrumented."""
    x, names = sample.x, sample.names
    if model.durbin:
        x, names = model.durbin.extend(x, sample.matrices), model.durbin.names(names)
    terms = [sample.matrices[name] for name in (model.lag, model.error) if name]
    require_identified(sample.y, x, names, "none", len(terms))
    if any(not matrix.csr.nnz for matrix in terms):
        raise InputError(
            "No unit has a neighbour in these weights. Use wider ones, or none."
        )
    chosen, q = list(instruments.endogenous), instruments.q
    others = [j for j in range(len(names)) if j not in chosen]
    y, exogenous, endogenous = sample.y[:, 0], x[:, 0, others], x[:, 0, chosen]
    called = [names[j] for j in chosen]

    outside = Design.of(y, exogenous, endogenous, q).excluded.shape[1]
    if outside < len(chosen):
        raise InputError(
            f"Too few instruments: {listing(called)} needs at least {len(chosen)} in q "
            f"that are not collinear with x or each other; got {outside}. Add columns "
            "to q that move the endogenous regressors, but not the outcome directly."
        )
    if model.lag:
        w = sample.matrices[model.lag]
        lagged = [np.hstack([exogenous[:, sample.constant :], q])]
        for _ in range(w_lags):
            lagged.append(w.lag(lagged[-1]))
        q, endogenous = (
            np.hstack([q, *lagged[1:]]),
            np.column_stack([endogenous, w.lag(y)]),
        )
        called.append(f"W_{sample.name_y}")
    elif q.size and not chosen:
        raise InputError("q has no effect without yend or a spatial lag.")
    design = Design.of(y, exogenous, endogenous, q)
    if not design.is_identified:
        raise InputError(
            f"Too few instruments: they cannot tell the effects of {listing(called)} "
            "from the others. The spatial lag needs a regressor whose lag is not in "
            "the model. Add one, add columns to q, or use ML_SARAR."
        )
    if design.h.shape[1] >= len(y):
        raise InputError(
            f"The instruments are as many as the {len(y):,} rows, so they would remove "
            "no bias. Use fewer regressors, fewer columns in q, or w_lags=1."
        )
    return design, others + chosen, called


def _strength(design: Design, table: pd.DataFrame) -> list[Test]:
    count = design.excluded.shape[1] - len(table) + 1
    spare = len(design.y) - design.h.shape[1]
    return [
        Test(f"Weak instruments (first-stage F, {name})", f, fdtrc(count, spare, f))
        for name, f in table["conditional F"].items()
    ]


def _over_identification(found: MomentFit, inference: Inference) -> list[Test]:
    """Whether the errors are unrelated to the instruments that were to spare."""
    if not found.design.endogenous.size:
        return []
    name = f"Over-identification ({'Hansen J' if inference.robust else 'Sargan'})"
    spare = found.spare_instruments()
    if not spare.size:
        return [Test.impossible(name, "no instrument is to spare")]
    moments: Array = spare * found.e[:, None]
    vm = np.mean(found.e**2) * np.eye(spare.shape[1])
    if inference.robust:
        vm = inference.covariance(Scores.influence(moments))
    return [wald_test(name, moments.sum(axis=0), vm, inference)]
