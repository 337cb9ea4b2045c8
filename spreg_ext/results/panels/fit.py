"""The base of the panel models."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from ...exceptions import InputError, find_note
from ...inputs.formulas.formula import formula_table
from ..display.record import Section
from ..fit import Fit
from .backtest import Backtest
from .stability import Stability

MOST_BACKTESTED = 20_000  # rows; a larger summary should not wait for six refits


class PanelFit(Fit):
    """A fit with unit effects. Its per-row results cover the rows that were fitted.

    Attributes
    ----------
    t : int
        The number of periods, without a dynamic panel's first.
    unit_effects, period_effects : Series
        The fixed effects. The latter sum to zero, and are zero without time effects.
    unbalanced, dynamic
        As they were given.
    tau, eta : float
        The coefficients of y(t-1) and of W y(t-1); 0.0 where absent.
    stable : bool
        Whether shocks die out, so that there is a long run.
    stability : Stability or None
        A dynamic fit's spectral `radius`, with its `std_err`, and the `p_value` of the
        null that it is 1 or more.
    """

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: Any,
        *arguments: Any,
        ids: str | None = None,
        unit: str | None = None,
        time: str | None = None,
        **options: Any,
    ) -> Self:
        """Fit from a formula and a long frame, in any row order.

        Parameters
        ----------
        formula, data, w, ids, *arguments, **options
            As for a cross-section. The geometry may be repeated in every period.
        unit, time : str
            The columns that name each row's unit and period.

        Examples
        --------
        >>> import spreg_ext as sx
        >>> states = sx.datasets.munnell()
        >>> fit = sx.ML_SARAR_FE.from_formula(
        ...     "log(GSP) ~ log(EMP)", states, "queen", unit="STATE", time="YR"
        ... )
        >>> fit.n, fit.t
        (816, 17)
        """
        model: Any = cls
        table = formula_table(formula, data, ids=ids, unit=unit, time=time)
        return model(table, None, w, *arguments, **options)

    @property
    def t(self) -> int:
        return len(self.sample.times)

    @property
    def unit_effects(self) -> pd.Series:
        return pd.Series(self._fitted.unit_effects, self.sample.units, name="effect")

    @property
    def period_effects(self) -> pd.Series:
        return pd.Series(self._fitted.time_effects, self.sample.times, name="effect")

    @property
    def unbalanced(self) -> bool:
        # Further effects give a balanced panel the form of one with gaps.
        is_full = self.n == len(self.sample.units) * self.t
        has_further = bool(getattr(self.sample.structure, "further", ()))
        return self.sample.table.gaps and not (is_full and has_further)

    @property
    def dynamic(self) -> str | None:
        return self.sample.dynamic

    @property
    def tau(self) -> float:
        return sum(c.weight * c.carry_over[0] for c in self.components)

    @property
    def eta(self) -> float:
        return sum(c.weight * c.carry_over[1] for c in self.components)

    @property
    def stability(self) -> Stability | None:
        return self._stability if self.dynamic else None

    @property
    def stable(self) -> bool:
        return not self.dynamic or self._stability.is_stable

    @cached_property
    def doubts(self) -> list[str]:
        found = super().doubts
        # Only a dynamic panel is fitted to forecast.
        if self.dynamic and self.n <= MOST_BACKTESTED:
            with suppress(InputError):  # the periods are too few
                return found + Backtest.of(self._estimator, self.sample, 3).doubts()
        return found

    @property
    def _postscript(self) -> str:
        return self._panel_finding + super()._postscript

    @property
    def _panel_finding(self) -> str:
        if self.dynamic:
            spread = f" and eta = {self.eta:.3g}" if self.eta else ""
            fate = "die out" if self.stable else "never die out: the fit is not stable"
            return (
                f" The previous period counts with tau = {self.tau:.3g}{spread}, and "
                f"shocks {fate}."
            )
        if self.rho and find_note(self.sample.notes, "turnover"):
            return (
                " But rho rests mostly on neighbours that come and go, and means "
                "little if those were only not recorded."
            )
        return ""

    def _all_sections(self, listed: pd.DataFrame) -> list[Section]:
        if not self.dynamic:
            return super()._all_sections(listed)
        short = self._impacts.sections(listed, "Short-run impacts")
        tables = self._long_run_of(None).sections(listed) if self.stable else []
        title, text = "Long-run impacts", self._stability.sentence
        long = replace(tables[0] if tables else Section(""), title=title, text=text)
        return [*(short if self._spills_over else []), long, *self._sections()]
