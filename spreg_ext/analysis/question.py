"""What `analyze` was asked, the choices that follow from the data, and its calls."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ..averaging.automatic import automatic_recipes
from ..exceptions import InputError, SpregExtWarning, option
from ..inputs.dataset import Dataset
from ..inputs.formulas.formula import formula_table
from ..inputs.messages import p_phrase
from ..inputs.options import Settings, command_line
from ..inputs.panels.prepare import prepare_panel
from ..inputs.prediction.new_map import geometry_of
from ..inputs.tables.frames import as_pandas
from ..inputs.tables.layout import key_column
from ..inputs.tables.table import Table
from ..inputs.weights.loading import named_weights
from ..kernels.arrays import stack_rows
from ..kernels.process import quiet
from ..kernels.solvers.projection import DEPENDENT, lengths, project, span
from ..results.display.summary import WIDTH

ERRORS = ("robust", "cluster", "bandwidth")
MATRICES = ("w", "m", "slx_w", "test_w")
UNSAID = ("progress", "name_ds")  # they change no number, so a printed call omits them
LEVEL = 0.05


@dataclass(frozen=True)
class Chosen:
    """A class's name, and the keywords of its `from_formula` with weights by name.

    `spelling` holds the Python for the weights, in which `w` is what `analyze` got.
    """

    model: str
    formula: str
    arguments: Mapping[str, Any]
    spelling: Mapping[str, str]

    @property
    def call(self) -> str:
        lines = [f"sx.{self.model}.from_formula({self.formula!r},"]
        python = {k: self.spelling.get(k, repr(v)) for k, v in self.arguments.items()}
        for text in (" data,", *(f" {key}={code}," for key, code in python.items())):
            if len(lines[-1]) + len(text) > WIDTH:
                lines.append("   ")
            lines[-1] += text
        return "\n".join(lines).removesuffix(",") + ")"

    @property
    def command(self) -> str:
        return command_line(self.model, self.formula, self.arguments)

    def with_errors(self, **errors: Any) -> Self:
        kept = {k: v for k, v in self.arguments.items() if k not in ERRORS}
        asked = {
            k: _plain(v) for k, v in errors.items() if v is not None or k == "robust"
        }
        return replace(self, arguments=kept | asked)


@dataclass(frozen=True)
class Question:
    """`keywords` go to every model's `from_formula`, and `errors` to the chosen one's.

    `weights` holds the candidates by name, and `spelling` the Python that gives each.
    `choices` tells what was settled here, and why. `dummies` names the column of the
    periods, if their effects had to join the formula.
    """

    formula: str
    data: pd.DataFrame
    table: Table
    weights: Mapping[str, Any]
    spelling: Mapping[str, str]
    keywords: Mapping[str, Any]
    errors: Mapping[str, Any]
    is_automatic: bool
    choices: tuple[str, ...] = ()
    dummies: str | None = None

    @classmethod
    def of(
        cls,
        formula: str,
        data: Any,
        w: Any,
        keys: Mapping[str, Any],
        options: Mapping[str, Any],
    ) -> Self:
        """Read the data, and settle the weights, the islands and the panel's shape."""
        data = as_pandas(data)
        table = formula_table(formula, data, **keys)
        keywords = {key: name for key, name in keys.items() if name is not None}
        keywords |= {key: v for key, v in options.items() if key not in ERRORS}
        errors = {key: options[key] for key in ERRORS if key in options}
        errors.setdefault("robust", _robust_for(errors))
        if geometry_of(table) is not None:
            keywords.setdefault("islands", "attach")
        keywords = _for_gaps(table, keywords)
        is_panel = bool(table.unit or table.time)
        if is_automatic := isinstance(w, str) and w == "auto":
            settings = Settings(islands=keywords.get("islands", "keep"))
            w = automatic_recipes(table, settings, is_panel)
        weights = {k: v for k, v in named_weights(w).items() if v is not None}
        if not weights:
            raise InputError(
                f"analyze needs weights. Leave {option('w')} out to have them built."
            )
        choices = _passed_over(table, weights) if is_automatic else ()
        rest = _spelling(w), keywords, errors, is_automatic, choices
        question = cls(formula, data, table, weights, *rest)
        return question._with_time_effects() if is_panel else question

    @property
    def is_panel(self) -> bool:
        return self.table.unit is not None

    def _with_time_effects(self) -> Self:
        """Give the periods effects if they need them, as the weights allow."""
        keywords = dict(self.keywords)
        asked, dynamic = keywords.pop("time_effects", None), keywords.get("dynamic")
        options = {k: v for k, v in keywords.items() if k in Settings.__annotations__}
        # The automatic weights are row-standardised, and need not be built to tell.
        is_skipped = self.is_automatic and not dynamic
        weights = {} if is_skipped else self.weights
        shape = False, keywords.get("unbalanced", False), dynamic
        with quiet(SpregExtWarning):
            data = prepare_panel(self.table, None, weights, Settings(**options), *shape)
        is_needed, reason = (
            _needs_time_effects(data) if asked is None else (asked, "as asked")
        )
        periods = "and so has each period" if is_needed else "but the periods have none"
        text = f"Each unit has its own effect, {periods} ({reason})."
        found = replace(self, choices=(*self.choices, text))
        if not is_needed:
            return replace(found, keywords=keywords)
        matrices = (data.maps or data.matrices).values()
        if all(w.row_standardised and not len(w.islands) for w in matrices):
            return replace(found, keywords=keywords | {"time_effects": True})
        # Centring removes time effects only under such weights. The estimator for gaps
        # takes any, but no past.
        if not dynamic:
            keywords |= {"time_effects": True, "unbalanced": True}
            return replace(found, keywords=keywords)
        time = str(self.table.time)
        formula = f"{self.formula} + C({time if time.isidentifier() else f'`{time}`'})"
        return replace(found, formula=formula, keywords=keywords, dummies=time)

    def fit(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
        """One of the public classes, on the user's formula and data."""
        keywords = {**self.keywords, **keywords}
        return model.from_formula(self.formula, self.data, *arguments, **keywords)

    def answer(self, model: type, **arguments: Any) -> tuple[Any, Chosen]:
        """The fit with the errors that were asked for, and the call that repeats it.

        Weights are given by their names here: one, or a list for an average.
        """
        arguments |= {
            key: value
            for key, value in {**self.keywords, **self.errors}.items()
            if key not in UNSAID and (value is not None or key == "robust")
        }
        actual, spelling, used = dict(arguments), {}, []
        for key in MATRICES:
            if (given := arguments.get(key)) in (None, "same"):
                continue
            names = given if isinstance(given, list) else [given]
            each = {name: self.weights[name] for name in names}
            arguments[key] = [w if isinstance(w, str) else n for n, w in each.items()]
            if isinstance(given, list):
                actual[key], spelling[key] = each, self._spelt(names)
            else:
                actual[key], spelling[key] = each[given], self.spelling[given]
            used += names
        actual.setdefault("name_w", ", ".join(dict.fromkeys(used)))
        plain = {key: _plain(value) for key, value in arguments.items()}
        chosen = Chosen(model.__name__, self.formula, plain, spelling)
        return self.fit(model, **actual), chosen

    def _spelt(self, names: list[str]) -> str:
        """The Python for the weights of these names, as an average takes them."""
        codes = [self.spelling[name] for name in names]
        if codes == list(map(repr, names)):
            return repr(names)
        pairs = (f"{name!r}: {code}" for name, code in zip(names, codes, strict=True))
        return "w" if codes == ["w"] else f"{{{', '.join(pairs)}}}"


def _plain(value: Any) -> Any:
    """Arrays and NumPy's scalars as Python's own, which print as they are typed."""
    return value.tolist() if hasattr(value, "tolist") else value


def _robust_for(errors: Mapping[str, Any]) -> str:
    if errors.get("cluster") is not None:
        return "cluster"
    return "spatial" if errors.get("bandwidth") is None else "hac"


def _for_gaps(table: Table, keywords: dict[str, Any]) -> dict[str, Any]:
    """Rows without an outcome are there to be predicted, so they are no error."""
    assert table.coding is not None
    needed = np.ones(len(table.y), bool) if table.lead_in is None else ~table.lead_in
    complete = np.isfinite(table.y) & np.isfinite(table.x).all(axis=1)
    lacks_x = any(
        table.blanks[n][needed].any() for n in table.coding.right.sources.names
    )
    if lacks_x and keywords.get("missing") == "raise":
        return keywords
    if table.unit and table.time:
        units, times = (key_column(table, key) for key in (table.unit, table.time))
        cells = units.nunique() * times[needed].nunique()
        if not keywords.get("dynamic") and complete[needed].sum() < cells:
            return keywords | {"unbalanced": True}
        if needed.sum() < cells:
            raise InputError(
                f"{option('dynamic=')} needs a row for every unit in every period, but "
                f"{cells - needed.sum():,} of {cells:,} are absent. Leave it out, or "
                "keep only the units that have every period."
            )
    return keywords if complete[needed].all() else keywords | {"missing": "drop"}


def _needs_time_effects(data: Dataset) -> tuple[bool, str]:
    """The F test of the periods' effects, in least squares with unit effects."""
    data = data.whitened
    x = data.x if data.previous is None else np.dstack([data.x, data.previous])
    squares = []
    for time_effects in (False, True):
        y = data.structure.within(data.y, time_effects).ravel()
        columns = stack_rows(data.structure.within(x, time_effects))
        if not time_effects:
            sizes = lengths(columns)
        varies = np.linalg.norm(columns, axis=0) > DEPENDENT * sizes
        if not varies.all() or len(span(columns)[2]) < x.shape[2]:
            return False, "a regressor moves with them alone"
        squares.append(np.sum((y - project(y, columns)) ** 2))
    added = len(data.times) - 1
    left = data.free_rows - added - x.shape[2]
    if left < 1 or not squares[1]:
        return False, "the rows are too few"
    p = fdtrc(added, left, (squares[0] / squares[1] - 1) * left / added)
    return bool(p < LEVEL), f"F test, {p_phrase(p)}"


def _passed_over(table: Table, weights: Mapping[str, Any]) -> tuple[str, ...]:
    shapes = geometry_of(table)
    assert shapes is not None
    if "queen" in weights or not shapes.geom_type.str.endswith("Polygon").all():
        return ()
    return ("Queen contiguity is passed over, since it leaves islands.",)


def joined(words: list[str]) -> str:
    """As "a, b and c"."""
    return " and ".join([", ".join(words[:-1]), words[-1]] if words[1:] else words)


def _spelling(w: Any) -> dict[str, str]:
    named = named_weights(w)
    if isinstance(w, Mapping):
        codes = [f"w[{key!r}]" for key in w]
    elif all(matrix is w for matrix in named.values()):
        codes = ["w"]
    else:
        codes = [f"w[{i}]" for i in range(len(named))]
    return {
        name: repr(matrix) if isinstance(matrix, str) else code
        for (name, matrix), code in zip(named.items(), codes, strict=True)
    }
