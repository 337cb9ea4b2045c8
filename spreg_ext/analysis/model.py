"""`analyze`, and the `Analysis` that it returns."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from ..averaging.average import Average
from ..averaging.model import Average_SARAR, Average_SARAR_FE
from ..exceptions import InputError, SpregExtWarning
from ..inputs.messages import require_choice, require_column, suggestion
from ..inputs.options import Options, require_count, require_flag
from ..kernels.parallel import workers
from ..kernels.process import quiet
from ..results.display.plots.style import draw
from ..results.display.record import FitRecord, Section
from ..results.estimates import require_level
from ..results.fit import Fit
from ..shrinkage.model import Shrinkage_Error, Shrinkage_Lag
from . import borrow, effects, plots, words
from .chosen import Chosen
from .findings import Findings, model_table
from .prediction.members import AVERAGE, CHOSEN, LEAST_SQUARES, SHRINKAGE, TRANSFER
from .prediction.mix import Mix
from .question import Question
from .rows import row_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def analyze(
    formula: str,
    data: Any,
    w: Any = "auto",
    *,
    unit: str | None = None,
    time: str | None = None,
    group: str | None = None,
    target: Hashable | None = None,
    ids: str | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    **options: Unpack[Options],
) -> "Analysis":
    """From a map and a formula to effects and predictions, with no choice to make.

    It builds the weights, tests least squares, averages over weights and spatial
    terms, shrinks, and cross-validates the lot. Rows with an empty outcome are
    predicted.

    Parameters
    ----------
    formula : str
        Such as ``"log(price) ~ rooms + C(town)"``.
    data : GeoDataFrame
        Polygons or points. With `w`, any frame.
    w : "auto", weights, list or dict
        The candidates, as in :class:`Average_SARAR`.
    unit, time : str, optional
        The columns that name a panel's units and periods.
    group, target : optional
        The column that names the regions, and the one to get effects for, by
        borrowing from those like it.
    ids : str, optional
        The column that holds the weights' ids.
    seed : int
        For the folds and the Bayes estimates.
    n_jobs : int, optional
        Workers for the candidates and the folds.
    **options
        As in :class:`~spreg_ext.inputs.options.Options`, with other defaults:
        ``robust="spatial"``, ``missing="drop"`` and, on a map, ``islands="attach"``.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import spreg_ext as sx
    >>> counties = sx.datasets.turnout().query("STATE == 'IA'")
    >>> result = sx.analyze("pc_turnout ~ pc_college + pc_homeownership", counties)
    >>> list(result.models)
    ['least squares', 'best by BIC', 'average', 'shrinkage']
    >>> list(result.effects)
    ['effect', 'lower', 'upper', 'least', 'most', 'least_squares']
    """
    for name in options.keys() - Options.__annotations__:
        known = [*(analyze.__kwdefaults__ or ()), *Options.__annotations__]
        raise TypeError(f"analyze has no argument {name!r}. {suggestion(name, known)}")
    require_count("seed", seed)
    if (group is None) != (target is None):
        raise InputError(
            "group= and target= go together: the column that names the regions, and "
            "the value in it that marks the target."
        )
    keys = {"ids": ids, "unit": unit, "time": time}
    question = Question.of(formula, data, w, keys, options)
    if group is not None:
        require_column(group, question.data.columns, "group=")
        if question.is_panel:
            raise InputError(
                "group= and target= do not go with unit= and time=: transfer takes a "
                "cross-section. Choose one period."
            )
    with workers(n_jobs):
        return Analysis(question, group, target, seed)


class Analysis:
    """The result of :func:`analyze`: one answer for effects, and one for prediction.

    Attributes
    ----------
    finding : str
        The answer, in a sentence or two.
    choices : list of str
        What was chosen at each step, and why.
    summary : str
        Everything, as text. :func:`write_report` makes a web page of it.
    fit : Fit
        The model to read effects from, with robust standard errors.
    effects : DataFrame
        A row a regressor: its total impact in `fit` (`effect`) with the 95% interval
        (`lower`, `upper`), its range over the plausible models (`least`, `most`), and
        its slope by `least_squares`.
    models : dict
        ``{name: fit}``.
    table : DataFrame
        A row for each of those, for each model with curved terms, and for their mix:
        `cv_rmse`, its difference from the best with a standard error, and `weight`.
    call, command : str
        The Python and the command line that repeat `fit`.
    notes : list of str
        What was done to the input, and the limits of the estimates.
    """

    def __init__(
        self, question: Question, group: str | None, target: Hashable, seed: int
    ) -> None:
        # The chosen fit gives the warnings that concern it.
        with quiet(SpregExtWarning):
            question, average = average_of(question)
        single = self.chosen = Chosen.among(question, average)
        self.fit: Fit = single.fit(question)
        self.models: dict[str, Fit] = {
            LEAST_SQUARES: average.models[effects.least_squares(average)],
            CHOSEN: self.fit,
            AVERAGE: average,
        }
        rows, on_target = self.fit.sample.kept, None
        if group is not None:
            inside = borrow.in_target(question, group, target)
            name = borrow.target_weights(average, len(inside))
            self.chosen = single.borrowing(name, group, target, seed)
            self.fit = self.models[TRANSFER] = transfer = self.chosen.fit(question)
            rows = inside[transfer.sample.kept]
            on_target = borrow.held_out(transfer, inside, seed)
        with quiet(SpregExtWarning):
            if not question.is_panel:
                self.models[SHRINKAGE] = _shrinkage(question, average, seed)
            self._mix = Mix.of(average, seed)
            frame = row_table(question, self.fit, rows, average, self._mix)
        self.effects = effects.effect_table(self.fit, average)
        self.table = model_table(self._mix, on_target)
        self.call, self.command = (
            self.chosen.call(question.spelling),
            self.chosen.command(),
        )
        errors = self.fit.inference.sentence
        self.notes = [note for note in self.fit.as_record().notes if note != errors]
        clear = effects.directions(self.fit)
        by_default = (
            {} if group else effects.directions(average.models[effects.best(average)])
        )
        self._data = question.data
        self._findings = Findings(
            name_y=average.name_y,
            weights=tuple(question.weights),
            is_automatic=question.is_automatic,
            count=len(average.models),
            plausible=len(effects.plausible(average)),
            lead=effects.lead(average),
            price=effects.search_price(average),
            tests=effects.spatial_tests(average),
            single=single,
            spatial=effects.spatial_terms(self.models[CHOSEN]),
            chosen=self.chosen,
            errors=errors,
            directions=clear,
            doubtful=tuple(name for name in by_default if name not in clear),
            effects=self.effects,
            table=self.table,
            frame=frame,
        )

    @property
    def finding(self) -> str:
        return words.finding(self._findings)

    @property
    def choices(self) -> list[str]:
        return words.choices(self._findings)

    @property
    def sections(self) -> list[Section]:
        return words.sections(self._findings, f"{self.call}\n\n{self.command}")

    @property
    def summary(self) -> str:
        return words.summary(self._findings, self.sections, self.notes)

    def predict(
        self,
        x: Any = None,
        w: Any = None,
        y: Any = None,
        *,
        interval: bool = False,
        level: float = 0.95,
        **keywords: Any,
    ) -> Any:
        """As :meth:`~spreg_ext.results.fit.Fit.predict`, by the mix of the models.

        The intervals are calibrated on the mix's held-out errors.
        """
        require_flag("interval", interval)
        require_level(level)
        data = self.models[AVERAGE]._new_data(self._mix.needs, x, w, y, **keywords)
        found = self._mix.predict(data, level if interval else None)
        return found if interval else found.to_numpy()

    def to_frame(self) -> pd.DataFrame:
        """Every row of the data, with its index and geometry.

        `observed`; `fitted` and `residuals` where `fit` has the row; and where the
        outcome is empty, `predicted` with its 95% interval, `lower` and `upper`.
        """
        return self._findings.frame.copy()

    @property
    def plot_kinds(self) -> list[str]:
        return [*plots.available(self._findings), *self.fit.plot_kinds]

    def plot(
        self, kind: str = "models", ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw "models", "prediction_map", or any of the plots of `fit`."""
        require_choice("kind", kind, self.plot_kinds)
        if plot := plots.available(self._findings).get(kind):
            return draw(partial(plot, self._findings), ax, options)
        return self.fit.plot(kind, ax, **options)

    def as_record(self) -> FitRecord:
        """What the report reads: the fit's record, led by this analysis."""
        record, found = self.fit.as_record(), self._findings
        own = {kind: partial(f, found) for kind, f in plots.available(found).items()}
        return replace(
            record,
            notes=self.notes,
            data=self._data,
            finding=lambda: self.finding,
            reading={"What was chosen, and why": self.choices},
            sections=lambda: [*record.sections(), *self.sections],
            plots=lambda: {**record.plots(), **own},
        )

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(text)}</li>" for text in self.choices)
        effects = self.effects.rename(columns=words.EFFECTS)
        table = effects.to_html(float_format="{:.4g}".format, na_rep="")
        return f"<p><b>{escape(self.finding)}</b></p><ul>{items}</ul>{table}"

    def __repr__(self) -> str:
        return f"<Analysis of {self.fit.name_y!r}: {self.finding}>"


def average_of(question: Question) -> tuple[Question, Average]:
    """Every candidate model. Time effects yield to weights that cannot have them."""
    model = Average_SARAR_FE if question.is_panel else Average_SARAR
    try:
        weights = dict(question.weights)
        return question, question.fit(model, weights, slx_lags="auto", blend=False)
    except InputError:
        if not question.keywords.get("time_effects"):
            raise
    keywords = {k: v for k, v in question.keywords.items() if k != "time_effects"}
    return average_of(replace(question, keywords=keywords))


def _shrinkage(question: Question, average: Average, seed: int) -> Fit:
    term, name = effects.best_single(average)
    model = Shrinkage_Lag if term == "lag" else Shrinkage_Error
    options = {"estimator": "bayes", "seed": seed, "name_w": name}
    return question.fit(model, question.weights[name], **options)
