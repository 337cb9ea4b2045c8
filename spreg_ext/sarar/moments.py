"""The estimator of `GM_SARAR`, its solution, and the tests of its instruments."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import betaincc, chdtrc, fdtrc

from ..exceptions import BoundaryWarning, InputError, Note, advice, option, warn
from ..inputs.dataset import Dataset
from ..inputs.messages import listing, p_phrase
from ..inputs.tables.columns import DurbinTerms
from ..inputs.tables.rank import require_distinct_lag, require_identified
from ..kernels.arrays import Array
from ..kernels.inference.gmm import Design, MomentFit, Quadratics
from ..kernels.inference.multipliers import is_stable
from ..kernels.inference.scores import Scores
from ..kernels.likelihood.regression import Regression
from ..kernels.parallel import one_blas_thread
from ..results.component import Component
from ..results.diagnostics import Test, wald_test
from ..results.inference import Inference
from ..results.solution import LinearSolution
from .instruments import Instruments

LEVEL = 0.05  # of the over-identification test
WEAK = 10  # Staiger and Stock's (1997) rule of thumb for the first stage's F


@dataclass(frozen=True, eq=False)
class GeneralisedMoments:
    """The moment estimator. `lag` and `error` name matrices of the data."""

    lag: str | None
    error: str | None
    durbin: DurbinTerms | None
    instruments: Instruments
    w_lags: int

    @one_blas_thread()
    def fit(self, data: Dataset) -> "MomentSolution":
        self._require_estimable(data)
        design, order, instrumented = self.design(data)
        self._require_instruments(data, design, instrumented)
        found = MomentFit.of(design, data.matrices[self.error] if self.error else None)
        plain, k = found.covariance(equal_variances=True), len(order)
        order += range(k, len(plain))
        back = np.argsort(order)
        component = Component(
            found.delta[back[:k]],
            float(np.mean(found.e**2)),
            plain[np.ix_(back, back)],
            {self.lag: float(found.delta[-1])} if self.lag else {},
            {self.error: float(found.lam)} if self.error else {},
            self.durbin.on(data) if self.durbin else None,
        )
        columns = ["F", "conditional F", "partial R-squared"]
        return MomentSolution(
            components=(component,),
            title=self._title(bool(instrumented), bool(component.durbin)),
            notes=tuple(_cautions(data, component, found)),
            estimator=self,
            order=tuple(order),
            white=found.covariance(equal_variances=False),
            first_stage=pd.DataFrame(design.first_stage(), instrumented, columns),
        )

    def design(self, data: Dataset) -> tuple[Design, list[int], list[str]]:
        """The design, its columns' places in the regressors, and the instrumented."""
        x, names = self._regressors(data)
        chosen = list(data.positions(self.instruments.endogenous))
        others = [j for j in range(len(names)) if j not in chosen]
        y, exogenous, endogenous = data.y[:, 0], x[:, 0, others], x[:, 0, chosen]
        q, instrumented = self._q(data), [names[j] for j in chosen]
        if self.lag:
            w = data.matrices[self.lag]
            lagged = [np.hstack([exogenous[:, data.constant :], q])]
            for _ in range(self.w_lags):
                lagged.append(w.lag(lagged[-1]))
            q = np.hstack([q, *lagged[1:]])
            endogenous = np.column_stack([endogenous, w.lag(y)])
            instrumented.append(f"W_{data.name_y}")
        return Design.of(y, exogenous, endogenous, q), others + chosen, instrumented

    def _q(self, data: Dataset) -> Array:
        return self.instruments.q[data.kept[data.rows[:, 0]]]

    def _regressors(self, data: Dataset) -> tuple[Array, tuple[str, ...]]:
        if self.durbin and (durbin := self.durbin.on(data)):
            return durbin.extend(data.x, data.matrices), durbin.names(data.names)
        return data.x, data.names

    def _require_estimable(self, data: Dataset) -> None:
        x, names = self._regressors(data)
        terms = [name for name in (self.lag, self.error) if name]
        require_identified(data.y, x, names, len(terms))
        for name in terms[:1]:  # two terms have one matrix
            if not (w := data.matrices[name]).csr.nnz:
                raise InputError(
                    "No unit has a neighbour in these weights. Use wider ones, or none."
                )
            require_distinct_lag(Regression.of(data.y, x, w, None), w, name)

    def _require_instruments(
        self, data: Dataset, design: Design, instrumented: list[str]
    ) -> None:
        q, argument = self._q(data), option("q")
        named = instrumented[:-1] if self.lag else instrumented
        if q.size and not instrumented:
            raise InputError(
                f"{argument} has no effect without {option('yend')} or a spatial lag."
            )
        if named:
            outside = Design.of(design.y, design.exogenous, design.endogenous, q)
            if (count := outside.excluded.shape[1]) < len(named):
                raise InputError(
                    f"Too few instruments: {listing(named)} needs at least "
                    f"{len(named)} in {argument} that are not collinear with x or each "
                    f"other; got {count}. Add columns to {argument} that move the "
                    "endogenous regressors, but not the outcome directly."
                )
        if not design.is_identified:
            raise InputError(
                "Too few instruments: they cannot tell the effects of "
                f"{listing(instrumented)} from the others. The spatial lag needs a "
                "regressor whose lag is not in the model. Add one, add columns to "
                f"{argument}, or use {advice('ML_SARAR', '--estimator ml')}."
            )
        if design.h.shape[1] >= len(design.y):
            raise InputError(
                f"The instruments are as many as the {len(design.y):,} rows, so they "
                f"would remove no bias. Use fewer regressors, or fewer columns in "
                f"{argument}{advice(', or w_lags=1')}."
            )

    def _title(self, is_instrumented: bool, has_durbin: bool) -> str:
        if self.error:
            name = "GMM spatial lag and error" if self.lag else "GMM spatial error"
        elif self.lag:
            name = "Two-stage least squares spatial lag"
        else:
            name = "Two-stage least squares" if is_instrumented else "Least squares"
        return f"{name} with SLX" if has_durbin else name


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentSolution(LinearSolution):
    """A moment estimate, and the evidence on its instruments.

    Attributes
    ----------
    order
        The component's parameters as `betas` lists them, with the endogenous
        regressors after the lagged ones.
    white
        The covariance under unequal variances, in that order.
    strength, over_identification
        The tests of the instruments, which depend on the kind of errors.
    weakness
        A sentence on the weak instruments, if there are any.
    """

    estimator: GeneralisedMoments
    order: tuple[int, ...]
    white: Array
    first_stage: pd.DataFrame
    strength: tuple[Test, ...] = ()
    over_identification: Test | None = None
    weakness: str = ""

    @one_blas_thread()
    def with_errors(self, data: Dataset, inference: Inference) -> Self:
        (component,), design = self.components, self.estimator.design(data)[0]
        values, error = self.coefficients(data)[1], self.estimator.error
        moments = Quadratics(data.matrices[error]) if error else None
        lam = sum(component.errors.values())
        found = MomentFit(design, moments, values[: design.z.shape[1]], lam)
        if inference.robust:
            vm, back = self.white, np.argsort(self.order)
            if inference.robust != "white":
                vm = inference.covariance(found.scores())
            component = replace(component, vm=vm[np.ix_(back, back)])
        solution = replace(self, components=(component,), inference=inference)
        if self.first_stage.empty:
            return solution
        strength = _strength(design, self.first_stage["conditional F"], inference)
        weak = []
        for name, (plain, *robust) in strength.items():
            if plain.statistic < WEAK:
                weak.append(f"{name} (F = {plain.statistic:.1f})")
            elif robust and robust[0].statistic < WEAK:
                weak.append(f"{name} (effective F = {robust[0].statistic:.1f})")
        solution = replace(
            solution,
            strength=tuple(test for own in strength.values() for test in own),
            over_identification=_over_identification(found, inference),
            weakness=f"The instruments are weak for {', '.join(weak)}." if weak else "",
        )
        return replace(solution, notes=(*self.notes, *solution._instrument_notes()))

    def coefficients(self, data: Dataset) -> tuple[list[str], Array, Array]:
        (names, values, vm), order = super().coefficients(data), list(self.order)
        return [names[j] for j in order], values[order], vm[np.ix_(order, order)]

    def _instrument_notes(self) -> list[str]:
        notes: list[str] = []
        test = self.over_identification
        if self.weakness:
            text = (
                f"{self.weakness} Below an F of about {WEAK}, the estimates are biased "
                f"and their tests mislead. Add stronger instruments to {option('q')}."
            )
            notes.append(Note("weak_instruments", text))
        if test and test.p_value < LEVEL:
            causes = []
            if self.estimator.instruments.names:
                causes.append(f"a column of {option('q')} acts on the outcome directly")
            if self.estimator.lag:
                durbin = advice("slx_lags, slx_vars", "--durbin")
                causes.append(f"the model lacks lagged regressors ({durbin})")
            text = (
                f"The over-identification test rejects ({p_phrase(test.p_value)}): "
                "some instruments are related to the errors. Perhaps "
                f"{', or '.join(causes)}."
            )
            notes.append(Note("over_identified", text))
        return notes


def _cautions(data: Dataset, component: Component, found: MomentFit) -> list[str]:
    """Moment estimates, unlike the likelihood's, are free to leave their range."""
    notes: list[str] = []
    if not is_stable(component.lag_filter(data.matrices)):
        notes.append(
            f"rho = {found.delta[-1]:.4f} lies outside its stable range, so there are "
            "no impacts or predictions. Weak instruments or a missing trend may be the "
            "cause."
        )
    if found.at_bound:
        notes.append(
            f"lam = {found.lam:.4f} is at the bound of its range, so the standard "
            "errors are not reliable. The weights or a missing trend may be the cause."
        )
    for text in notes:
        warn(text, BoundaryWarning)
    if found.error and found.overrules:
        reason = "its search for lam does not find the minimum of the moments here"
        if found.error.matrix.csr.diagonal().any():
            reason = "its moments do not hold for weights with a diagonal, as ours do"
        text = f"The estimates differ from spreg's, since {reason}."
        notes.append(Note("spreg_overruled", text))
    return notes


def _strength(
    design: Design, conditional_f: pd.Series, inference: Inference
) -> dict[str, list[Test]]:
    """The first stage's F, and under robust errors its effective F, by column."""
    tests, spare = {}, len(design.y) - design.h.shape[1]
    pairs = zip(conditional_f.items(), design.conditional, strict=True)
    for (name, f), (column, basis) in pairs:
        p = fdtrc(basis.shape[1], spare, f)
        tests[name] = [Test(f"Weak instruments (first-stage F, {name})", f, p)]
        if not inference.robust:
            continue
        # Montiel Olea and Pflueger (2013), with Satterthwaite's degrees of freedom.
        slopes, vm = _regress(column, basis, design, inference)
        effective, df = slopes @ slopes / vm.trace(), vm.trace() ** 2 / np.sum(vm**2)
        if np.isinf(inference.df):
            p = chdtrc(df, df * effective)
        else:
            p = fdtrc(df, df * inference.df, effective)
        tests[name].append(
            Test(f"Weak instruments (effective F, {name})", effective, p)
        )
    return tests


def _over_identification(found: MomentFit, inference: Inference) -> Test:
    """Whether the errors are unrelated to the instruments that were to spare."""
    name = f"Over-identification ({'Hansen J' if inference.robust else 'Sargan'})"
    spare, e = found.spare_instruments(), found.e
    if not spare.size:
        return Test.impossible(name, "no instrument is to spare")
    if np.isfinite(inference.df):
        # With G clusters and uncentred moments, J could never exceed G.
        return wald_test(name, *_regress(e, spare, found.design, inference), inference)
    count = spare.shape[1]
    vm = np.mean(e**2) * np.eye(count)
    if inference.robust:
        vm = inference.covariance(Scores.influence(spare * e[:, None]))
    test = wald_test(name, e @ spare, vm, inference)
    if inference.robust != "hac":
        return test
    # A kernel bounds J as n^2 / sum(K) clusters would, and J over that bound is about
    # Beta. Centred moments would reject a true null in up to half of the samples.
    bound = 1 / inference.covariance(Scores.influence(np.full((len(e), 1), 1 / len(e))))
    if (left := bound.item() - count) < 1:
        return Test.impossible(
            name, "the bandwidth is too wide for so many instruments"
        )
    share = min(test.statistic / bound.item(), 1.0)
    return replace(test, p_value=float(betaincc(count / 2, left / 2, share)))


def _regress(
    column: Array, basis: Array, design: Design, inference: Inference
) -> tuple[Array, Array]:
    """In a regression on all the instruments: some slopes, and their covariance."""
    h = design.h
    vm = inference.covariance(Scores.linear(h, column - h @ (column @ h)))
    turn = h.T @ basis
    return column @ basis, turn.T @ vm @ turn
