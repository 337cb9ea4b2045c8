"""What an analysis found: the record that its words and plots read."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..results.validation.scores import error_table
from .chosen import Chosen
from .prediction.members import TRANSFER
from .prediction.mix import Mix


@dataclass(frozen=True)
class Findings:
    """`single` is the best model by BIC on the whole map, with its `spatial` terms.

    `lead` is the best spatial model's lead over least squares in BIC, and `price` the
    lead that it needs. `tests` are the spatial tests of least squares.
    `doubtful` variables are clear only by the model's own standard errors.
    """

    name_y: str
    weights: tuple[str, ...]
    is_automatic: bool
    count: int
    plausible: int
    lead: float
    price: float
    tests: pd.DataFrame
    single: Chosen
    spatial: Mapping[str, tuple[float, float]]
    chosen: Chosen
    errors: str
    directions: Mapping[str, int]
    doubtful: tuple[str, ...]
    effects: pd.DataFrame
    table: pd.DataFrame
    frame: pd.DataFrame


def model_table(mix: Mix, target: pd.DataFrame | None) -> pd.DataFrame:
    """Each model's cross-validated error, and its weight in the mix.

    `target` is the transfer's cross-validation. It adds each model's error there.
    """
    table = error_table(mix.held_out).assign(weight=mix.weights)
    if target is not None:
        table.loc[TRANSFER] = np.nan
        each = {**mix.held_out, TRANSFER: target}
        shared = target.index.intersection(next(iter(each.values())).index)
        errors = {k: (t["observed"] - t["predicted"])[shared] for k, t in each.items()}
        table["target_rmse"] = pd.DataFrame(errors).pow(2).mean() ** 0.5
    return table.rename_axis("model")
