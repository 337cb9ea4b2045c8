"""`GM_SARAR`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..exceptions import BoundaryWarning, InputError, warn
from ..inputs.dataset import Dataset
from ..inputs.options import Robust, Settings, require_count
from ..inputs.tables.columns import Durbin
from ..kernels.inference.multipliers import is_stable
from ..kernels.parallel import one_blas_thread
from ..results.diagnostics import Test
from ..results.display.record import Section
from ..results.fit import Fit
from ..results.inference import Inference
from ..results.validation.folds import Fold
from . import words
from .instruments import Instruments, from_terms, instrumented_sample
from .moments import Moments
from .specification import Specification, name_weights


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
        See :class:`~spreg_ext.inputs.options.Options`.

    Attributes
    ----------
    first_stage : DataFrame
        The instruments' strength for each endogenous regressor and the lag of y.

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
        weights, slx = name_weights(w, m, slx_w, slx_lags)
        names = name_yend, name_q
        sample, instruments = instrumented_sample(
            y, x, yend, q, names, weights, settings
        )
        _require_one_matrix(sample)
        durbin = _durbin(sample, slx, slx_lags, slx_vars, instruments.endogenous)
        self._fit(sample, Specification.of(sample, durbin), instruments, w_lags)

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

    @one_blas_thread()
    def _fit(
        self,
        sample: Dataset,
        model: Specification,
        instruments: Instruments,
        w_lags: int,
    ) -> None:
        inference = Inference.of(sample)
        self._moments = found = Moments.fit(
            sample, model, instruments, w_lags, inference
        )
        component, order = found.component, found.order
        bounds = words.bound_notes(
            found, is_stable(component.lag_filter(sample.matrices))
        )
        for text in bounds:
            warn(text, BoundaryWarning)
        names = [component.names(sample)[j] for j in order]
        self._record(
            sample,
            [component],
            title=words.moment_title(found),
            logll=np.nan,
            table=(
                names,
                component.parameters[order],
                component.vm[np.ix_(order, order)],
            ),
            notes=bounds + words.instrument_notes(found),
            inference=inference,
        )

    def _refit(self, fold: Fold) -> Self:
        fit, whole = object.__new__(type(self)), self._moments.instruments
        part = replace(
            whole, endogenous=fold.among(whole.endogenous), q=whole.q[fold.units]
        )
        model = Specification.for_fold(fold, self.components[0])
        fit._fit(fold.sample, model, part, self._moments.w_lags)
        return fit

    @property
    def first_stage(self) -> pd.DataFrame:
        return self._moments.first_stage.copy()

    @property
    def finding(self) -> str:
        return words.finding(self.as_record()) + words.weakness(self._moments)

    def _sections(self) -> list[Section]:
        return words.instrument_sections(self._moments)

    def _tests(self) -> list[Test]:
        return [*super()._tests(), *self._moments.tests]


def _require_one_matrix(sample: Dataset) -> None:
    w, m = (sample.matrices.get(name) for name in "wm")
    if w and m and w is not m and not np.allclose((w.csr - m.csr).data, 0):
        raise InputError(
            "GM_SARAR takes one matrix for both terms, as spreg does. Leave m out, set "
            "w or m to None, or use ML_SARAR, which takes two."
        )


def _durbin(
    sample: Dataset,
    matrix: str | None,
    lags: int,
    chosen: Any,
    endogenous: Sequence[int],
) -> Durbin | None:
    if not (durbin := Durbin.of(sample, matrix, lags, chosen)):
        return None
    columns = tuple(j for j in durbin.columns if j not in endogenous)
    if columns != durbin.columns and not (
        isinstance(chosen, str) and chosen.lower() == "all"
    ):
        raise InputError(
            "slx_vars names an endogenous regressor, whose lag would be endogenous "
            "too. Leave it out, or add its lag to the data and to yend."
        )
    return replace(durbin, columns=columns) if columns else None
