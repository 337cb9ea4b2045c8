"""The matrices on offer for the lag and for the error process, and their names."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from ..exceptions import InputError
from ..inputs.weights.loading import label, named_weights

NONE = "none"
BLEND = "blend"

# The labels of the lag, the error process and, where they are optional, of the matrix
# of the Durbin terms.
Key = tuple[str, ...]


@dataclass(frozen=True)
class ModelSpace:
    """`lags` and `errors` map each label to its name in the sample's matrices.

    The two differ only where w and m use one label for different weights. The label
    "none" maps to None. `slx` names the matrix that lags x in every candidate, if the
    user gave one. With `optional_durbin`, each model comes with and without lagged x.
    """

    lags: Mapping[str, str | None]
    errors: Mapping[str, str | None]
    slx: str | None = None
    optional_durbin: bool = False

    @classmethod
    def of(
        cls, w: Any, m: Any, include_none: bool, slx_w: Any, optional_durbin: bool
    ) -> tuple["ModelSpace", dict[str, Any]]:
        """The model space, and the weights by name."""
        same = isinstance(m, str) and m == "same"
        sides = named_weights(w), named_weights(w) if same else named_weights(m, "m")
        weights: dict[str, Any] = {}

        def entered(name: str, matrix: Any, role: str) -> str:
            _require_free(name)
            while not _is_same(weights.setdefault(name, matrix), matrix):
                name += f" ({role})"
            return name

        names: list[dict[str, str | None]] = []
        for side in sides:
            given = {name: v for name, v in side.items() if v is not None}
            has_none = include_none or not given or len(given) < len(side)
            names.append({NONE: None} if has_none else {})
            names[-1] |= {name: entered(name, v, "error") for name, v in given.items()}
        slx = next((name for name, v in weights.items() if _is_same(v, slx_w)), None)
        if slx is None and slx_w is not None:
            slx = entered(label(slx_w) or "slx_w", slx_w, "slx")
        return cls(names[0], names[1], slx, optional_durbin), weights

    @property
    def keys(self) -> list[Key]:
        """Every pair of a lag label and an error label, with its Durbin terms."""
        pairs: list[Key] = list(product(self.lags, self.errors))
        if not self.optional_durbin:
            return pairs
        keys: list[Key] = [(*pair, NONE) for pair in pairs]
        for pair in pairs:
            # Without a matrix of its own, a model can lag x by any.
            each = [own] if (own := self.durbin_matrix(pair)) else self._names
            keys += [(*pair, name) for name in each]
        return keys

    def durbin_matrix(self, key: Key) -> str | None:
        """The name of the matrix that lags x in this candidate, if one does."""
        if len(key) > 2:
            return None if key[2] == NONE else key[2]
        return self.slx or self.lags.get(key[0]) or self.errors.get(key[1])

    @property
    def matrices(self) -> tuple[dict[str, str], dict[str, str]]:
        """`lags` and `errors` without "none"."""
        lags, errors = (
            {label: name for label, name in side.items() if name is not None}
            for side in (self.lags, self.errors)
        )
        return lags, errors

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(n for side in self.matrices for n in side.values()))


def has_durbin(key: Key) -> bool:
    """Whether this is the version with lagged x, of a model that has one without."""
    return key[2:] not in ((), (NONE,))


def _require_free(name: str) -> None:
    if name in (NONE, BLEND):
        meaning = "no spatial term" if name == NONE else "a mixture of matrices"
        raise InputError(
            f"The name {name!r} stands for {meaning} in the results, so a matrix "
            "cannot have it. Pass the weights in a dict, under another name."
        )


def _is_same(one: Any, other: Any) -> bool:
    texts = isinstance(one, str) and isinstance(other, str)
    return one is other or (texts and one == other)
