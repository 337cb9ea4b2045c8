"""The tables of an average: candidates, weights and the blend's shares."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..results.component import Component
from .candidates import Candidate
from .criteria import Weights
from .measures import Measures
from .model_space import Key, ModelSpace

SHARE_COLUMNS = ["term", "matrix", "estimate", "std_err", "share"]


@dataclass(frozen=True)
class Findings:
    """What words and plots read.

    `label` names the outcome, and `measures` is the average's row of `candidates`.
    """

    criterion: str
    label: str
    output: pd.DataFrame
    measures: Mapping[str, float]
    model_weights: pd.DataFrame
    model_support: pd.DataFrame
    candidates: pd.DataFrame
    candidate_betas: pd.DataFrame
    blend_shares: pd.DataFrame | None
    postscript: str = ""


def key_index(keys: Iterable[Key]) -> pd.MultiIndex:
    """An index of (lag, error) or (lag, error, durbin), in the order given."""
    parts = list(zip(*keys, strict=True))
    # Levels in order of appearance keep look-ups free of pandas' sorting warnings.
    levels = [list(dict.fromkeys(part)) for part in parts]
    codes = [list(map(levels[i].index, part)) for i, part in enumerate(parts)]
    return pd.MultiIndex(levels, codes, names=["lag", "error", "durbin"][: len(parts)])


def candidate_table(
    candidates: Mapping[Key, Candidate],
    measures: Mapping[Key, Measures],
    weights: Weights,
) -> pd.DataFrame:
    """A row for each fitted model."""
    rows = [
        {
            "rho": candidate.estimate.rho,
            "lam": candidate.estimate.lam,
            "logll": candidate.estimate.logll,
            "aic": candidate.aic,
            "schwarz": candidate.schwarz,
            "df": measures[key].df,
            "weight": weights.get(key, 0.0),
            "sig2": candidate.estimate.sig2,
            "pr2": measures[key].pr2,
            "moran": measures[key].moran,
        }
        for key, candidate in candidates.items()
    ]
    return pd.DataFrame(rows, key_index(candidates))


def leading(candidates: pd.DataFrame, count: int) -> pd.DataFrame:
    """The first rows by weight, and then by BIC."""
    order = candidates.sort_values(["weight", "schwarz"], ascending=[False, True])
    return order.head(count)


def weight_table(space: ModelSpace, weights: Mapping[Key, float]) -> pd.DataFrame:
    """Lag labels by error labels."""
    lags, errors = (
        list(dict.fromkeys([*side, *(key[i] for key in weights)]))
        for i, side in enumerate((space.lags, space.errors))
    )
    cells = np.zeros((len(lags), len(errors)))
    for key, weight in weights.items():
        cells[lags.index(key[0]), errors.index(key[1])] += weight
    return pd.DataFrame(
        cells, pd.Index(lags, name="lag"), pd.Index(errors, name="error")
    )


def probabilities(candidates: pd.DataFrame) -> pd.Series:
    """Each model's probability by BIC, if all were equally probable beforehand."""
    return pd.Series(softmax(-candidates["schwarz"] / 2), candidates.index)


def share_table(space: ModelSpace, component: Component) -> pd.DataFrame:
    """The spatial parameters of the blend."""
    errors = iter(np.sqrt(component.vm.diagonal()[len(component.beta) :]))
    rows = []
    for term, side, values in (
        ("lag", space.lags, component.lags),
        ("error", space.errors, component.errors),
    ):
        labels = {name: label for label, name in side.items()}
        total = sum(values.values())
        rows += [
            (term, labels[n], v, next(errors), v / total) for n, v in values.items()
        ]
    return pd.DataFrame(rows, columns=SHARE_COLUMNS).set_index(["term", "matrix"])
