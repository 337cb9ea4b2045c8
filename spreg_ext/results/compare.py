"""Several fits side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..exceptions import InputError
from ..inputs.options import require_count
from .display.markup import STARS_NOTE, latex_table, render, stars
from .display.summary import number, table_lines
from .display.tables import MEASURES, measure_text
from .fit import Fit

ERROR = " (s.e.)"
NOTE = f"Standard errors are in brackets. {STARS_NOTE}"


class Comparison(pd.DataFrame):
    """The frame of numbers from `compare`. It displays like a table in a journal.

    Whatever is computed or selected from it is a plain DataFrame.
    """

    def to_latex(  # type: ignore[override]
        self, *, caption: str | None = None, label: str | None = None, decimals: int = 4
    ) -> str:
        """The table as LaTeX, with the options of a fit's `to_latex`."""
        require_count("decimals", decimals, 1)
        return latex_table(self._blocks(decimals), NOTE, caption, label)

    def _repr_html_(self) -> str:
        return render("comparison.html", cells=pd.concat(self._blocks()), note=NOTE)

    def __repr__(self) -> str:
        return "\n".join([*table_lines(pd.concat(self._blocks())), "", NOTE])

    def _blocks(self, decimals: int = 4) -> list[pd.DataFrame]:
        """The coefficients and the measures, as text."""
        names, values = list(map(str, self.index)), self.to_numpy(dtype=float)
        above, below, row = [], [], 0
        while row < len(names):
            name = names[row]
            if names[row + 1 : row + 2] == [name + ERROR]:
                cells = [_cells(b, se, decimals) for b, se in values[row : row + 2].T]
                estimates, errors = zip(*cells, strict=True)
                above += [(name, *estimates), ("", *errors)]
                row += 1
            else:
                below.append((name, *(measure_text(name, v) for v in values[row])))
            row += 1
        return [
            pd.DataFrame([r[1:] for r in rows], [r[0] for r in rows], self.columns)
            for rows in (above, below)
        ]


@dataclass(frozen=True)
class _Column:
    terms: Mapping[str, tuple[float, float]]
    spatial: frozenset[str]
    measures: Mapping[str, float]


def compare(fits: Mapping[str, Any] | Sequence[Any]) -> Comparison:
    """Set fits side by side: this package's, and spreg's.

    Parameters
    ----------
    fits : dict or list
        The fits by name. Those in a list are numbered.

    Returns
    -------
    DataFrame
        A column a fit. Each coefficient has a row, and its standard error the next;
        the lag parameter is called "rho". The measures of fit come last. It prints,
        displays and exports (`to_latex`) with stars and brackets.

    Notes
    -----
    The criteria of spreg's fits are recomputed to count every coefficient, since
    its `ML_Error` leaves lambda out. Likelihoods and criteria compare only between
    fits of the same outcome on the same rows.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> tracts, w = sx.datasets.boston(), sx.datasets.boston_weights()
    >>> y, x = tracts["CMEDV"], tracts[["RM", "CRIM"]]
    >>> table = sx.compare(
    ...     {"plain": sx.ML_SARAR(y, x, None), "lag": sx.ML_SARAR(y, x, w, None)}
    ... )
    >>> table.loc["AIC"].idxmin()
    'lag'
    """
    if isinstance(fits, list | tuple):
        fits = {f"({i})": fit for i, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping):
        raise TypeError(
            f"compare takes a dict or a list of fits; got {type(fits).__name__}."
        )
    if not fits:
        raise InputError("compare needs at least one fit; got none.")
    columns = [_column(name, fit) for name, fit in fits.items()]
    spatial = {name for column in columns for name in column.spatial}
    terms = dict.fromkeys(name for column in columns for name in column.terms)
    rows: list[tuple[str, list[float]]] = []
    for name in sorted(terms, key=lambda n: (n in spatial) * (1 + ("lambda" in n))):
        pairs = [column.terms.get(name, (np.nan, np.nan)) for column in columns]
        rows += [(name, [p[0] for p in pairs]), (name + ERROR, [p[1] for p in pairs])]
    for key, name in MEASURES.items():
        rows.append((name, [column.measures[key] for column in columns]))
    labels, values = zip(*rows, strict=True)
    return Comparison(list(values), list(labels), list(fits), dtype=float)


def _column(title: object, fit: Any) -> _Column:
    if isinstance(fit, Fit):
        record = fit.as_record()
        table, summary = record.coefficients, record.measures
        regressors = set(fit.sample.names)
    elif hasattr(fit, "betas") and isinstance(getattr(fit, "output", 0), pd.DataFrame):
        table, summary, regressors = fit.output, _restated(fit), set()
    else:
        raise TypeError(
            f"{title!r} must be a fit from spreg_ext or spreg; got "
            f"{type(fit).__name__}."
        )
    lag = f"W_{fit.name_y}"
    numbers = table[["coefficients", "std_err"]].to_numpy(dtype=float)
    terms, spatial = {}, set()
    for name, (value, error) in zip(map(str, table["var_names"]), numbers, strict=True):
        if name not in regressors:
            if name == lag or name.startswith(f"{lag} ("):
                name = "rho" + name.removeprefix(lag)
            if name.partition(" (")[0] in ("rho", "lambda"):
                spatial.add(name)
        # A regressor may have the name of a spatial parameter.
        terms[f"{name} (spatial)" if name in terms else name] = (value, error)
    return _Column(terms, frozenset(spatial), summary)


def _restated(fit: Any) -> dict[str, float]:
    """A spreg fit's measures, by this package's conventions."""

    def value(*names: str) -> float:
        found = (getattr(fit, name, None) for name in names)
        return next((float(np.ravel(v)[0]) for v in found if v is not None), np.nan)

    n, logll, k = np.size(fit.y), value("logll"), len(fit.betas)
    aic, schwarz = -2 * logll + 2 * k, -2 * logll + np.log(n) * k
    found = (n, value("pr2", "r2"), logll, aic, schwarz)
    return dict(zip(MEASURES, found, strict=True))


def _cells(value: float, error: float, decimals: int) -> tuple[str, str]:
    estimate = "" if np.isnan(value) else number(value, decimals)
    if not error > 0:
        return estimate, ""
    marks = stars(2 * ndtr(-abs(value / error)))
    return estimate + marks, f"({number(error, decimals)})"
