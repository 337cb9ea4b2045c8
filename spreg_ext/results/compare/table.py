"""The table of a comparison, and `compare`, which makes it."""

from collections.abc import Mapping, Sequence
from textwrap import wrap
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...exceptions import InputError
from ...inputs.messages import listing
from ...inputs.options import require_count, require_flag
from ..display.markup import NOTE_WIDTH, STARS_NOTE, latex_table, render, stars
from ..display.summary import number, table_lines
from ..display.tables import MEASURES, measure_text
from ..fit import Fit
from ..validation.scores import error_table, verdict
from .columns import Column, columns_of

ERROR = " (s.e.)"
NOTE = f"Standard errors are in brackets. {STARS_NOTE}"
HELD_OUT = {
    "cv_rmse": "Cross-validated error",
    "cv_difference": "Above the best",
    "cv_difference_se": "Above the best (s.e.)",
}


class Comparison(pd.DataFrame):
    """The frame of numbers from `compare`. It displays like a table in a journal.

    Whatever is computed or selected from it is a plain DataFrame.

    Attributes
    ----------
    finding : str
        Which fit predicts best, if they were cross-validated.
    notes : tuple of str
        What stands under the table.
    """

    _metadata: ClassVar[list[str]] = ["finding", "notes", "_p_values"]
    finding = ""
    notes: tuple[str, ...] = ()
    # By estimate and error, so that they survive renaming rows or columns in place.
    _p_values: Mapping[tuple[float, float], float] = {}

    def to_latex(  # type: ignore[override]
        self, *, caption: str | None = None, label: str | None = None, decimals: int = 4
    ) -> str:
        """The table as LaTeX, with the options of a fit's `to_latex`."""
        require_count("decimals", decimals, 1)
        return latex_table(self._blocks(decimals), self._footer(), caption, label)

    def _repr_html_(self) -> str:
        cells = pd.concat(self._blocks())
        return render("comparison.html", cells=cells, notes=(NOTE, *self.notes))

    def __repr__(self) -> str:
        return "\n".join([*table_lines(pd.concat(self._blocks())), "", *self._footer()])

    def _footer(self) -> list[str]:
        return [NOTE, *(line for note in self.notes for line in wrap(note, NOTE_WIDTH))]

    def _blocks(self, decimals: int = 4) -> list[pd.DataFrame]:
        """The coefficients and the measures, as text."""
        names, values = list(map(str, self.index)), self.to_numpy(dtype=float)
        above, below, row = [], [], 0
        while row < len(names):
            name = names[row]
            if name in HELD_OUT.values():
                texts = (
                    "" if np.isnan(v) else number(v, decimals) for v in values[row]
                )
                below.append((name, *texts))
            elif names[row + 1 : row + 2] == [name + ERROR]:
                cells = [
                    self._cells(b, se, decimals) for b, se in values[row : row + 2].T
                ]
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

    def _cells(self, value: float, error: float, decimals: int) -> tuple[str, str]:
        estimate = "" if np.isnan(value) else number(value, decimals)
        if not error > 0:
            return estimate, ""
        p = self._p_values.get((value, error), 2 * ndtr(-abs(value / error)))
        return estimate + stars(p), f"({number(error, decimals)})"


def compare(
    fits: Mapping[str, Any] | Sequence[Any],
    *,
    cross_validate: bool = False,
    **options: Any,
) -> Comparison:
    """Set fits side by side: this package's, and spreg's.

    Parameters
    ----------
    fits : dict or list
        The fits by name. Those in a list are numbered.
    cross_validate : bool
        Whether to add each fit's error on held-out rows, its distance from the best
        with a standard error, and a `finding` on which predicts best.
    **options
        Those of a fit's `cross_validate`: `folds`, `scheme`, `seed`, `n_jobs` and
        `progress`.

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
    fits of the same outcome on the same rows; a note says when they do not.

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
    require_flag("cross_validate", cross_validate)
    if options and not cross_validate:
        raise TypeError(
            f"compare takes {listing(options)} only with cross_validate=True."
        )
    columns = columns_of(fits)
    rows, notes, finding = _rows(list(columns.values())), _notes(columns), ""
    if cross_validate:
        errors = _held_out(fits, columns, options)
        finding = verdict(errors)
        notes.append(finding)
        if foreign := [title for title in fits if title not in errors.index]:
            notes.append(f"spreg's fits cannot be cross-validated: {listing(foreign)}.")
        errors = errors.reindex(list(fits))
        rows += [(name, list(errors[key])) for key, name in HELD_OUT.items()]
    labels, values = zip(*rows, strict=True)
    table = Comparison(list(values), list(labels), list(fits), dtype=float)
    table.finding, table.notes = finding, tuple(notes)
    terms = (term for column in columns.values() for term in column.terms.values())
    table._p_values = {(value, error): p for value, error, p, _ in terms if p >= 0}
    return table


def _rows(columns: list[Column]) -> list[tuple[str, list[float]]]:
    places: dict[str, int] = {}
    for column in columns:
        for name, (*_, place) in column.terms.items():
            places[name] = max(place, places.get(name, 0))
    rows = []
    for name in sorted(places, key=places.__getitem__):
        terms = [column.terms.get(name, (np.nan, np.nan)) for column in columns]
        rows += [(name, [t[0] for t in terms]), (name + ERROR, [t[1] for t in terms])]
    for key, name in MEASURES.items():
        rows.append((name, [column.measures[key] for column in columns]))
    return rows


def _notes(columns: Mapping[Any, Column]) -> list[str]:
    notes = []
    for text in dict.fromkeys(c.errors for c in columns.values() if c.errors):
        titles = [str(title) for title, c in columns.items() if c.errors == text]
        notes.append(f"{', '.join(titles)}. " * (len(titles) < len(columns)) + text)
    with_likelihood = [
        t for t, c in columns.items() if np.isfinite(c.measures["logll"])
    ]
    if apart := [
        title
        for title in with_likelihood[1:]
        if (first := columns[with_likelihood[0]]).likelihood
        != columns[title].likelihood
        or not _same_outcome(first, columns[title])
    ]:
        notes.append(
            f"The likelihood and criteria of {listing(apart)} cannot be compared with "
            f"those of {with_likelihood[0]!r}: the outcome, the rows, or the way that "
            "a panel's likelihood counts them, is not the same."
        )
    return notes


def _same_outcome(first: Column, second: Column) -> bool:
    a, b = first.outcome, second.outcome
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0)


def _held_out(
    fits: Mapping[Any, Any], columns: Mapping[Any, Column], options: dict[str, Any]
) -> pd.DataFrame:
    own = {title: fit for title, fit in fits.items() if isinstance(fit, Fit)}
    if not own:
        raise InputError(
            "spreg's fits cannot be cross-validated. Fit the same models with "
            "ML_SARAR or GM_SARAR."
        )
    # Found out before the refits, which take time.
    first, *others = own
    if apart := [t for t in others if not _same_outcome(columns[first], columns[t])]:
        raise InputError(
            "Cross-validated errors compare fits of one outcome on the same rows, and "
            f"those of {listing(apart)} differ from those of {first!r}."
        )
    return error_table({t: fit.cross_validate(**options) for t, fit in own.items()})
