"""`Shrinkage_Error` and `Shrinkage_Lag`."""

from typing import Any, ClassVar, Unpack, get_args

import numpy as np
import pandas as pd

from ..exceptions import FallbackWarning, InputError, warn
from ..inputs.messages import require_choice
from ..inputs.options import Options, Settings
from ..inputs.sample import prepare
from ..kernels.batch import Term
from ..kernels.parallel import workers
from ..kernels.regression import Method
from ..results.cautions import search_cautions
from ..results.component import Component
from ..results.fit import Fit
from ..results.summary import Section
from .estimators import ESTIMATORS, STEIN, Estimator
from .pair import Pair
from .rule import STEIN_LEAST, Ridge, Rule, Test


class _Shrinkage(Fit):
    _term: ClassVar[Term]

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        nuisance: Any = "auto",
        *,
        estimator: Estimator = "positive_stein",
        ridge: Ridge = "auto",
        test: Test = "F",
        alpha: float = 0.05,
        standardize: bool = True,
        method: Method = "auto",
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        require_choice("estimator", estimator, ESTIMATORS)
        require_choice("method", method, get_args(Method))
        if w is None:
            raise InputError("w must be weights.")
        sample = prepare(y, x, {"w": w}, Settings.of(options, type(self)))
        rule = Rule.of(sample, nuisance, ridge, test, alpha, standardize)
        with workers(n_jobs):
            self._pair = pair = Pair.fit(sample, self._term, rule, method)
        notes = search_cautions(pair.full)
        if estimator in STEIN and len(pair.rule.doubted) < STEIN_LEAST:
            estimator = "pretest"
            notes.append("Stein needs three doubted columns; this is the pretest.")
            warn(notes[-1], FallbackWarning)
        self.estimator, self.method = estimator, pair.method
        values = pair.parameters(estimator)
        moved = values - pair.parameters("ml")
        terms = {"w": float(values[-1])}
        lags, errors = (terms, {}) if self._term == "lag" else ({}, terms)
        vm = pair.vm + np.outer(moved, moved)
        self._record(
            sample,
            [Component(values[:-1], pair.sig2(estimator), vm, lags, errors)],
            title=f"Spatial {self._term}, {estimator} estimate",
            logll=pair.logll(estimator),
            df=pair.effective_parameters(estimator),
            notes=notes,
        )
        self.nuisance = [sample.names[i] for i in pair.rule.doubted]
        self.statistic = float(pair.estimates.statistic[0])
        self.p_value = pair.rule.p_value(self.statistic, pair.count)
        self.shrinkage = pair.share(estimator)

    @property
    def estimates(self) -> pd.DataFrame:
        return pd.DataFrame(self._pair.estimates.values[0].T, self.name_x, ESTIMATORS)

    @property
    def finding(self) -> str:
        return (
            f"The estimate moves {self.shrinkage:.0%} of the way to the model without "
            f"the {len(self.nuisance)} doubted regressors (p = {self.p_value:.3f})."
        )

    def _sections(self) -> list[Section]:
        return [Section("Estimates", table=self.estimates)]


class Shrinkage_Error(_Shrinkage):
    """Ridge, pretest and Stein estimates of the spatial error model."""

    _term = "error"


class Shrinkage_Lag(_Shrinkage):
    """Ridge, pretest and Stein estimates of the spatial lag model."""

    _term = "lag"
