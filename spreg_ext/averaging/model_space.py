"""The matrices on offer for the lag and for the error process, and their names."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from ..exceptions import InputError
from ..inputs.weights.loading import named_weights

NONE = "none"
BLEND = "blend"

Key = tuple[str, str]


@dataclass(frozen=True)
class ModelSpace:
    """`lags` and `errors` map each label to its name in the sample's matrices.

    The two differ only where w and m use one label for different weights. The label
    "none" maps to None.
    """

    lags: Mapping[str, str | None]
    errors: Mapping[str, str | None]

    @classmethod
    def of(
        cls, w: Any, m: Any, include_none: bool
    ) -> tuple["ModelSpace", dict[str, Any]]:
        """The model space, and the weights by name."""
        same = isinstance(m, str) and m == "same"
        sides = named_weights(w), named_weights(w) if same else named_weights(m, "m")
        weights: dict[str, Any] = {}
        names: list[dict[str, str | None]] = []
        for side in sides:
            given = {label: v for label, v in side.items() if v is not None}
            has_none = include_none or not given or len(given) < len(side)
            names.append({NONE: None} if has_none else {})
            for label, matrix in given.items():
                _require_free(label)
                name = label
                while not _is_same(weights.setdefault(name, matrix), matrix):
                    name += " (error)"
                names[-1][label] = name
        return cls(*names), weights

    @property
    def keys(self) -> list[Key]:
        """Every pair of a lag label and an error label."""
        return list(product(self.lags, self.errors))

    @property
    def matrices(self) -> tuple[dict[str, str], dict[str, str]]:
        """`lags` and `errors` without "none"."""
        lags, errors = (
            {label: name for label, name in side.items() if name is not None}
            for side in (self.lags, self.errors)
        )
        return lags, errors


def _require_free(label: str) -> None:
    if label in (NONE, BLEND):
        meaning = "no spatial term" if label == NONE else "a mixture of matrices"
        raise InputError(
            f"The name {label!r} stands for {meaning} in the results, so a matrix "
            "cannot have it. Pass the weights in a dict, under another name."
        )


def _is_same(one: Any, other: Any) -> bool:
    texts = isinstance(one, str) and isinstance(other, str)
    return one is other or (texts and one == other)
