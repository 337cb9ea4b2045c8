"""`GM_SARAR`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..exceptions import InputError, advice, option
from ..inputs.dataset import Dataset
from ..inputs.messages import p_phrase
from ..inputs.options import Robust, Settings, require_count
from ..inputs.tables.columns import Durbin, DurbinTerms
from ..results.diagnostics import Test
from ..results.display.record import Section
from ..results.fit import Fit
from . import words
from .instruments import from_terms, instrumented_sample
from .moments import GeneralisedMoments, MomentSolution
from .specification import name_weights


class GM_SARAR(Fit):
    """spreg's moment estimators of a spatial lag, an error process, or both.

    Unlike the likelihood, they stay right under unequal variances, and take
    endogenous regressors. `betas` runs: constant, x, lagged x, `yend`, rho, lam.

    Parameters
    ----------
    y, x, w
        As in :class:`ML_SARAR`.
    m : weights, "same" or None
        The matrix of the error process. If `w` is not None, it must be `w` or None.
    yend, q : array_like or DataFrame, optional
        Endogenous regressors, and at least as many instruments that are not in x.
    w_lags : int
        How many spatial lags of x and q serve as instruments for the lag of y.
    slx_lags, slx_vars, slx_w
        As in :class:`ML_SARAR`. The endogenous regressors are not lagged.
    robust : {"white", "hac", "cluster", "spatial", None}
        The standard errors. None assumes equal variances. The estimates stay the same.
    name_yend, name_q : list of str, optional
        Names for the summary. By default they come from pandas.
    **options
        See :class:`~spreg_ext.inputs.options.Options`. `sample_weight` is refused.

    Attributes
    ----------
    first_stage : DataFrame
        The instruments' strength for each endogenous regressor and the lag of y.

    References
    ----------
    Arraiz, I., Drukker, D. M., Kelejian, H. H. and Prucha, I. R. (2010). A spatial
    Cliff-Ord-type model with heteroskedastic innovations: small and large sample
    results. Journal of Regional Science, 50, 592-614.

    Kelejian, H. H. and Prucha, I. R. (2010). Specification and estimation of spatial
    autoregressive models with autoregressive and heteroskedastic disturbances. Journal
    of Econometrics, 157, 53-67.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> fit = sx.GM_SARAR.from_formula(
    ...     "log(CMEDV) ~ RM + CRIM", sx.datasets.boston(), "queen",
    ...     yend=["NOX"], q=["INDUS"],
    ... )
    >>> fit.name_x
    ['CONSTANT', 'RM', 'CRIM', 'NOX', 'W_log(CMEDV)', 'lambda']
    """

    _solution: MomentSolution

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        m: Any = "same",
        *,
        yend: Any = None,
        q: Any = None,
        w_lags: int = 2,
        slx_lags: int = 0,
        slx_vars: Any = "All",
        slx_w: Any = None,
        robust: Robust | None = "white",
        name_yend: Sequence[str] | None = None,
        name_q: Sequence[str] | None = None,
        **options: Any,
    ) -> None:
        require_count("w_lags", w_lags, 1)
        settings = Settings.of(options | {"robust": robust}, type(self))
        if settings.sample_weight is not None:
            raise InputError(
                f"{advice('GM_SARAR', '--estimator gmm')} does not take "
                f"{option('sample_weight=')}: it allows for unequal variances of any "
                f"form. To weight the rows, use {advice('ML_SARAR', '--estimator ml')}."
            )
        weights, slx = name_weights(w, m, slx_w, slx_lags)
        names = name_yend, name_q
        sample, instruments = instrumented_sample(
            y, x, yend, q, names, weights, settings
        )
        _require_one_matrix(sample)
        durbin = _durbin(sample, slx, slx_lags, slx_vars, instruments.endogenous)
        lag, error = (name if name in sample.matrices else None for name in "wm")
        self._run(GeneralisedMoments(lag, error, durbin, instruments, w_lags), sample)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: Any,
        *arguments: Any,
        ids: str | None = None,
        yend: Sequence[str] | None = None,
        q: Sequence[str] | None = None,
        **options: Any,
    ) -> Self:
        """Fit from a formula and a frame.

        Parameters
        ----------
        formula, data, w, ids, *arguments, **options
            As in :meth:`ML_SARAR.from_formula`.
        yend, q : list of str, optional
            The endogenous terms, which the formula may hold or not, and the
            instruments' terms.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> fit = sx.GM_SARAR.from_formula(
        ...     "log(CMEDV) ~ RM + NOX", sx.datasets.boston(), "queen", None,
        ...     yend=["NOX"], q=["INDUS", "log(TAX)"],
        ... )
        >>> list(fit.first_stage.index)
        ['NOX', 'W_log(CMEDV)']
        """
        table, terms, columns = from_terms(formula, data, yend, q, ids)
        return cls(table, None, w, *arguments, yend=terms, q=columns, **options)

    @property
    def first_stage(self) -> pd.DataFrame:
        return self._solution.first_stage.copy()

    @property
    def finding(self) -> str:
        return f"{words.finding(self.as_record())} {self._solution.weakness}".strip()

    def _sections(self) -> list[Section]:
        estimator, test = self._solution.estimator, self._solution.over_identification
        if test is None:
            return []
        used = ", ".join(estimator.instruments.names)
        if estimator.lag:
            lags = f"the spatial lags up to order {estimator.w_lags} of"
            used = f"{used}, and {lags} these and of" if used else lags
            used += " the exogenous regressors"
        result = f"not computed, since {test.obstacle}"
        if test.p_value >= 0:
            p = p_phrase(test.p_value)
            result = f"{test.statistic:.2f} on {test.df:.0f} df, {p}"
        text = f"The instruments are {used}. {test.name}: {result}."
        table = self.first_stage.rename_axis("Instrumented")
        return [Section("Instruments", text, table)]

    def _tests(self) -> list[Test]:
        own = [*self._solution.strength, self._solution.over_identification]
        return [*super()._tests(), *filter(None, own)]


def _require_one_matrix(sample: Dataset) -> None:
    w, m = (sample.matrices.get(name) for name in "wm")
    if w and m and w is not m and not np.allclose((w.csr - m.csr).data, 0):
        raise InputError(
            advice(
                "GM_SARAR takes one matrix for both terms, as spreg does. Leave m out, "
                "set w or m to None, or use ML_SARAR, which takes two.",
                "--estimator gmm takes one matrix for both terms, as spreg does. Leave "
                "--error-weights out, or use --estimator ml, which takes two.",
            )
        )


def _durbin(
    sample: Dataset,
    matrix: str | None,
    lags: int,
    chosen: Any,
    endogenous: Sequence[str],
) -> DurbinTerms | None:
    if not (durbin := Durbin.of(sample, matrix, lags, chosen)):
        return None
    columns = tuple(j for j in durbin.columns if sample.names[j] not in endogenous)
    if columns != durbin.columns and not (
        isinstance(chosen, str) and chosen.lower() == "all"
    ):
        raise InputError(
            f"{option('slx_vars')} names an endogenous regressor, whose lag would be "
            "endogenous too. Leave it out, or add its lag to the data and to "
            f"{option('yend')}."
        )
    return DurbinTerms.of(sample, replace(durbin, columns=columns)) if columns else None
