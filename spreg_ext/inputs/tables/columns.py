"""Choose regressors by name, position or formula term, and lag them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ...exceptions import InputError, option
from ...kernels.arrays import Array
from ...kernels.matrices.matrix import SpatialMatrix
from ..dataset import CONSTANT, Dataset
from ..messages import suggestion
from ..options import require_count


def choose_columns(sample: Dataset, choice: Any, argument: str) -> tuple[int, ...]:
    """Sorted positions in `sample.x` of the columns that the user chose.

    A choice is a name, a position in the user's x, or a formula term; a list of
    those; or, as in spreg, one True or False for each column of the user's x.
    """
    table = sample.table
    single = isinstance(choice, str) or not np.iterable(choice)
    items = [choice] if single else list(choice)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(table.names):
            raise InputError(
                f"{argument} needs one True or False for each of the "
                f"{len(table.names)} columns of x; got {len(items)}."
            )
        items = np.flatnonzero(items).tolist()
    known = {
        **(table.coding.terms if table.coding else {}),
        **{name: (i,) for i, name in enumerate(table.names)},
    }
    given = {i for item in items for i in _positions(item, known, sample, argument)}
    if not given <= set(sample.columns):
        raise InputError(f"{option(argument)} cannot hold the constant.")
    return tuple(sample.constant + sample.columns.index(i) for i in sorted(given))


def _positions(
    item: object, known: Mapping[str, tuple[int, ...]], sample: Dataset, argument: str
) -> tuple[int, ...]:
    count = len(sample.table.names)
    if isinstance(item, Integral):
        if not -count <= int(item) < count:
            raise InputError(
                f"Positions in {argument} run from 0 to {count - 1}; got {item}."
            )
        return (int(item) % count,)
    if not isinstance(item, str):
        raise TypeError(f"{argument} takes names or positions; got {item!r}.")
    # formulaic respaces what it parses: I(a**2) becomes I(a ** 2).
    tight = {"".join(name.split()): at for name, at in known.items()}
    for found in (known.get(item), tight.get("".join(item.split()))):
        if found is not None:
            return found
    if item == CONSTANT:
        return (-1,)
    if sample.table.coding and f"C({item})" in known:
        return known[f"C({item})"]
    hint = suggestion(item, known)
    raise InputError(
        f"{option(argument)} names {item!r}, which is not a regressor. {hint}"
    )


def named_rows(sample: Dataset, rows: Sequence[str], names: Sequence[str]) -> list[int]:
    """The positions among a fit's coefficients, `rows`, of names and formula terms."""
    if not names:
        raise InputError("Name at least one coefficient or term to test.")
    terms = sample.table.coding.terms if sample.table.coding else {}
    known = {t: [sample.table.names[j] for j in at] for t, at in terms.items()}
    known |= {name: [name] for name in rows}

    def factors(name: str) -> frozenset[str]:
        return frozenset("".join(name.split()).split(":"))

    found: set[str] = set()
    for name in names:
        spellings = factors(str(name)), factors(f"C({name})")
        matches = [known[name]] if name in known else []
        matches += [at for term, at in known.items() if factors(term) in spellings]
        if not matches:
            hint = suggestion(name, known)
            raise InputError(f"The fit has no coefficient or term {name!r}. {hint}")
        found.update(matches[0])
    return [j for j, name in enumerate(rows) if name in found]


@dataclass(frozen=True)
class Durbin:
    """Lags of some columns of x, up to `order`, by the matrix of this name."""

    matrix: str
    columns: tuple[int, ...]
    order: int

    @classmethod
    def of(
        cls, sample: Dataset, matrix: str | None, slx_lags: int, slx_vars: Any
    ) -> "Durbin | None":
        """Read spreg's `slx_lags` and `slx_vars`. None means no Durbin terms."""
        require_count("slx_lags", slx_lags)
        everything = isinstance(slx_vars, str) and slx_vars.lower() == "all"
        if not slx_lags:
            if not everything:
                raise InputError("slx_vars has no effect unless slx_lags is 1 or more.")
            return None
        if matrix is None:
            raise InputError("slx_lags needs weights to lag with; w and m are None.")
        if everything:
            # The lags of the groups' trends add up to a trend, and would be collinear.
            is_mean = sample.matrices[matrix].row_standardised
            trends = sample.trend_names if is_mean else frozenset()
            columns = sample.positions(set(sample.names[sample.constant :]) - trends)
        else:
            columns = choose_columns(sample, slx_vars, "slx_vars")
        return cls(matrix, columns, int(slx_lags)) if columns else None

    def extend(self, x: Array, matrices: Mapping[str, SpatialMatrix]) -> Array:
        """x (n, T, k), then the chosen columns' first lags, then their second."""
        blocks, lagged = [x], x[:, :, list(self.columns)]
        for _ in range(self.order):
            lagged = matrices[self.matrix].lag(lagged)
            blocks.append(lagged)
        return np.dstack(blocks)

    def names(self, names: Sequence[str]) -> tuple[str, ...]:
        """The names of the columns that `extend` returns, as in spreg."""
        prefixes = ["W_", *(f"W{power}_" for power in range(2, self.order + 1))]
        return (*names, *(p + names[i] for p in prefixes for i in self.columns))


@dataclass(frozen=True)
class DurbinTerms:
    """A `Durbin` by the names of its columns, as an estimator keeps it."""

    matrix: str
    names: tuple[str, ...]
    order: int

    @classmethod
    def of(cls, sample: Dataset, durbin: Durbin | None) -> "DurbinTerms | None":
        if durbin is None:
            return None
        names = tuple(sample.names[j] for j in durbin.columns)
        return cls(durbin.matrix, names, durbin.order)

    def on(self, sample: Dataset) -> Durbin | None:
        """The terms of those columns that this data has."""
        columns = sample.positions(self.names)
        return Durbin(self.matrix, columns, self.order) if columns else None


def with_slx(
    weights: Mapping[str, Any], slx_w: Any, slx_lags: object, default: str | None
) -> tuple[dict[str, Any], str | None]:
    """The named weights with `slx_w` among them, and the name to lag x by."""
    if slx_w is None:
        if slx_lags and default is None:
            raise InputError("slx_lags needs weights to lag with. Give them as slx_w=.")
        return dict(weights), default
    if not slx_lags:
        raise InputError("slx_w has no effect unless slx_lags is 1 or more.")
    for name, w in weights.items():
        if w is slx_w or (isinstance(w, str) and isinstance(slx_w, str) and w == slx_w):
            return dict(weights), name
    return {**weights, "slx_w": slx_w}, "slx_w"
