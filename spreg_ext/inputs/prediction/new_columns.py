"""The regressors of a prediction, coded by the fit's formula."""

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ...kernels.arrays import Array, Mask
from ..dataset import Dataset
from ..messages import listing, require_column
from ..tables.numeric import as_numbers


def coded(
    sample: Dataset, x: pd.DataFrame
) -> tuple[Array, dict[str, Mask], Mask | None]:
    """The regressors, each column's blank cells, and the rows that only supply lags."""
    coding, fitted = sample.table.coding, sample.table.data
    assert coding is not None
    assert fitted is not None
    for name in coding.variables:
        require_column(name, x.columns, "the formula")
        if pd.api.types.is_numeric_dtype(fitted[name].infer_objects()):
            as_numbers(x[name], "x")
    lead_in = None if coding.lags is None else coding.lags.lead_in(x)
    wanted = np.ones(len(x), bool) if lead_in is None else ~lead_in
    if len(x) and not wanted.any():
        raise InputError(
            "x holds only periods in which lag() or diff() has no value. Add others."
        )
    blanks = {name: x[name].isna().to_numpy() for name in coding.variables}
    for name in coding.variables:
        if levels := coding.levels(name):
            unseen = wanted & ~blanks[name] & ~x[name].isin(levels).to_numpy()
            _require_left_out(sample, x[name][unseen], levels)
            blanks[name], wanted = blanks[name] | unseen, wanted & ~unseen
    coding.require_same_meaning(coding.right, fitted, x)
    return coding.apply(x, wanted)[:, list(sample.columns)], blanks, lead_in


def _require_left_out(sample: Dataset, unseen: pd.Series, levels: list[object]) -> None:
    """A level without a coefficient counts as missing if the fit left its rows out."""
    assert sample.given.data is not None
    if len(new := unseen[~unseen.isin(sample.given.data[unseen.name])].unique()):
        raise InputError(
            f"The column {unseen.name!r} has levels that the fit did not see, and has "
            f"no coefficient for: {listing(new)}. Recode them as one of "
            f"{listing(levels)}."
        )
