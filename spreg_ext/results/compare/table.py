"""The table of a comparison, and `compare`, which makes it."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from pathlib import Path
from textwrap import wrap
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...exceptions import InputError
from ...inputs.messages import listing, suggestion
from ...inputs.options import require_count, require_flag
from ..cross_validation import error_table, verdict
from ..display.summary import number, table_lines
from ..display.tables import (
    MEASURES,
    NOTE_WIDTH,
    STARS_NOTE,
    latex_table,
    measure_text,
    stars,
)
from ..display.wording import labelled, named
from ..fit import Fit
from .columns import IMPACTS, Column, columns_of

ERROR = " (s.e.)"
NOTE = f"Standard errors are in brackets. {STARS_NOTE}"
HELD_OUT = {
    "cv_rmse": "Cross-validated error",
    "cv_difference": "Above the best",
    "cv_difference_se": "Above the best (s.e.)",
}
FOLD_OPTIONS = ("folds", "scheme", "seed", "n_jobs", "progress")


class Comparison(pd.DataFrame):
    """The frame of numbers from `compare`. It displays like a table in a journal.

    Renaming, reordering and selecting keep the stars and brackets. What is computed
    from it is a plain DataFrame, and `to_csv` writes the numbers.

    Attributes
    ----------
    finding : str
        Which fit predicts best, if they were cross-validated.
    notes : tuple of str
        What stands under the table.
    """

    _metadata: ClassVar[list[str]] = ["finding", "notes", "_key", "_p_values"]
    finding = ""
    notes: tuple[str, ...] = ()
    _key: tuple[str, ...] = (NOTE,)  # to the brackets, the stars and the fixed effects
    # By estimate and error, so that they do not depend on the names of rows or columns.
    _p_values: Mapping[tuple[float, float], float] = {}

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        """A derived frame is a comparison while an estimate stands over its error."""

        def derive(*arguments: Any, **options: Any) -> pd.DataFrame:
            frame = pd.DataFrame(*arguments, **options)
            values = frame.to_numpy()
            if not self._knows(values[:-1], values[1:]):
                return frame
            return Comparison(frame).__finalize__(self)

        return derive

    @property
    def footnote(self) -> str:
        """The key to the brackets and stars, and then the notes."""
        return " ".join([*self._key, *self.notes])

    def formatted(self, decimals: int = 4) -> pd.DataFrame:
        """The table as a plain frame of text, with stars and brackets."""
        return pd.concat(self._blocks(decimals))

    def to_latex(  # type: ignore[override]
        self,
        buf: Any = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        decimals: int = 4,
        **options: Any,
    ) -> str | None:
        """The table as LaTeX, with the options of a fit's `to_latex`.

        With any other of pandas' options, pandas lays it out.
        """
        if options:
            options = {"escape": True, "caption": caption, "label": label} | options
            return self.formatted(decimals).to_latex(buf, **options)
        blocks = self._blocks(decimals)
        return _written(latex_table(blocks, self._footer(), caption, label), buf)

    def to_html(  # type: ignore[override]
        self, buf: Any = None, *, decimals: int = 4, **options: Any
    ) -> str | None:
        """The table and its notes as HTML, which Word opens. Options are pandas'."""
        page = self.formatted(decimals).to_html(**{"border": 0} | options)
        page += f"\n<p>{escape(self.footnote)}</p>"
        # A fragment declares no encoding.
        return _written(page.encode("ascii", "xmlcharrefreplace").decode(), buf)

    def to_excel(  # type: ignore[override]
        self, *arguments: Any, decimals: int = 4, **options: Any
    ) -> None:
        """Write the table and its notes to a sheet, as text. Arguments are pandas'."""
        notes = pd.DataFrame("", ["", *self._key, *self.notes], self.columns)
        cells = pd.concat([self.formatted(decimals), notes])

        def as_text(name: Any) -> Any:  # Excel would take "=..." for a formula
            return f" {name}" if str(name).startswith("=") else name

        cells.rename(index=as_text, columns=as_text).to_excel(*arguments, **options)

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading a name with dollar signs as maths.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.to_html()}</div>'

    def __repr__(self) -> str:
        return "\n".join([*table_lines(self.formatted()), "", *self._footer()])

    def _footer(self) -> list[str]:
        first, *notes = *self._key, *self.notes
        return [first, *(line for note in notes for line in wrap(note, NOTE_WIDTH))]

    def _knows(self, values: Any, errors: Any) -> bool:
        pairs = zip(values.flat, errors.flat, strict=True)
        return any(
            isinstance(b, float) and isinstance(se, float) and (b, se) in self._p_values
            for b, se in pairs
        )

    def _blocks(self, decimals: int) -> list[pd.DataFrame]:
        """The coefficients, any impacts, and the measures, as text."""
        require_count("decimals", decimals, 1)
        rows = list(zip(map(str, self.index), self.to_numpy(object), strict=True))
        blocks: list[list[tuple[str, ...]]] = [[], [], []]
        while rows:
            name, values = rows.pop(0)
            below, errors = rows[0] if rows else ("", np.full(len(values), np.nan))
            is_bare = below.endswith(ERROR) and pd.isna(errors).all()
            if name not in HELD_OUT.values() and (
                below == name + ERROR or is_bare or self._knows(values, errors)
            ):
                pairs = zip(values, rows.pop(0)[1], strict=True)
                cells = (self._cells(*pair, decimals) for pair in pairs)
                estimates, brackets = zip(*cells, strict=True)
                block = blocks[int(name.startswith(IMPACTS))]
                block += [(name, *estimates), ("", *brackets)]
            elif name in HELD_OUT.values() or not name.endswith(ERROR):
                blocks[2].append((name, *(_measure(name, v, decimals) for v in values)))
        return [
            pd.DataFrame([r[1:] for r in rows], [r[0] for r in rows], self.columns)
            for rows in blocks
            if rows or not any(blocks)
        ]

    def _cells(self, value: Any, error: Any, decimals: int) -> tuple[str, str]:
        estimate = "" if pd.isna(value) else _figure(value, decimals)
        if not (isinstance(error, float) and error > 0):
            return estimate, ""
        p = self._p_values.get((value, error), 2 * ndtr(-abs(value / error)))
        return estimate + stars(p), f"({_figure(error, decimals)})"


def _figure(value: Any, decimals: int) -> str:
    """Down to a millionth, a small value gets two digits and no exponent."""
    if isinstance(value, float) and 1e-6 <= abs(value) < 1:
        decimals = max(decimals, 1 - int(np.floor(np.log10(abs(value)))))
    return number(value, decimals)


def _measure(name: str, value: Any, decimals: int) -> str:
    """A cell under the coefficients. The user may have renamed or added its row."""
    if not isinstance(value, float):
        return number(value)
    if name in MEASURES.values() or np.isnan(value):
        return measure_text(name, value)
    is_count = value.is_integer() and name not in HELD_OUT.values()
    return number(int(value) if is_count else value, decimals)


def _written(text: str, buf: Any) -> str | None:
    """As in pandas: the text itself, unless there is a file to write it to."""
    if buf is None:
        return text
    if hasattr(buf, "write"):
        buf.write(text)
    else:
        Path(buf).expanduser().write_text(text, "utf-8")
    return None


def compare(
    fits: Mapping[str, Any] | Sequence[Any],
    *,
    impacts: bool = False,
    labels: Mapping[str, str] | None = None,
    cross_validate: bool = False,
    **options: Any,
) -> Comparison:
    """Set fits side by side: this package's, and spreg's.

    Parameters
    ----------
    fits : dict or list
        The fits by name. Those in a list are numbered. An `Analysis` stands for its
        `fit`.
    impacts : bool
        Whether to add each regressor's direct, indirect and total impact.
    labels : dict, optional
        What to call variables, terms and rows, such as ``{"RM": "Rooms"}``.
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
        the lag parameter is called "rho". The measures of fit come last. It prints
        and exports (`to_html`, `to_excel`, `to_latex`) with stars and brackets.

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
    require_flag("impacts", impacts)
    require_flag("cross_validate", cross_validate)
    for name in options.keys() - FOLD_OPTIONS:
        known = ["impacts", "labels", "cross_validate", *FOLD_OPTIONS]
        raise TypeError(f"compare has no option {name!r}. {suggestion(name, known)}")
    if options and not cross_validate:
        raise TypeError(
            f"compare takes {listing(options)} only with cross_validate=True."
        )
    analyses = [t for t, f in fits.items() if isinstance(getattr(f, "fit", None), Fit)]
    fits = {title: fit.fit if title in analyses else fit for title, fit in fits.items()}
    with labelled(labels):
        columns = columns_of(fits, impacts)
        rows, notes, finding = _rows(list(columns.values())), _notes(columns), ""
    foreign = [title for title, fit in fits.items() if not isinstance(fit, Fit)]
    if impacts and foreign:
        notes.append(f"Impacts are not computed for spreg's fits: {listing(foreign)}.")
    if cross_validate:
        errors = _held_out(fits, columns, options)
        finding = verdict(errors)
        notes.append(finding)
        if foreign:
            notes.append(f"spreg's fits cannot be cross-validated: {listing(foreign)}.")
        errors = errors.reindex(list(fits))
        rows += [(name, list(errors[key])) for key, name in HELD_OUT.items()]
    names, values = zip(*rows, strict=True)
    table = Comparison(list(values), list(names), list(fits), dtype=float)
    table.finding, table.notes = finding, tuple(notes)
    table._key = (NOTE, *_by_column({t: (c.effects_note,) for t, c in columns.items()}))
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
        rows.append((named(name), [column.measures[key] for column in columns]))
    return rows


def _by_column(texts: Mapping[Any, tuple[str, ...]]) -> list[str]:
    """Each text once, led by its columns' titles unless all share it."""
    notes = []
    for text in dict.fromkeys(t for own in texts.values() for t in own if t):
        titles = [str(title) for title, own in texts.items() if text in own]
        is_shared = len(titles) == len(texts)
        notes.append(text if is_shared else f"{', '.join(titles)}. {text}")
    return notes


def _notes(columns: Mapping[Any, Column]) -> list[str]:
    notes = _by_column({title: column.notes for title, column in columns.items()})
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
            "a panel's likelihood counts them, is not the same.",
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
