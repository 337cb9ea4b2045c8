"""Weights that link each unit to its whole block, beside the blocks' dummies."""

import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx
from spreg_ext.exceptions import CollinearityError

BLOCK = np.arange(48) // 8
W = ((BLOCK[:, None] == BLOCK) - np.eye(48)) / 7
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(48, 2)), columns=["y", "x"])
DATA = DATA.assign(block=[f"b{i}" for i in BLOCK], lagged=W @ DATA["y"])


@pytest.mark.parametrize("model", [sx.ML_SARAR, sx.GM_SARAR])
@pytest.mark.parametrize(
    "terms",
    [
        {"w": W, "m": None},
        {"w": None, "m": W},
        {"w": None, "m": None, "slx_w": W, "slx_lags": 1},
    ],
)
def test_the_dummies_are_named_and_the_advice_works(model, terms):
    with pytest.raises(CollinearityError, match="dummies of the blocks"):
        model.from_formula("y ~ x + block", DATA, **terms)
    formula = "I(y + 5 * x) ~ x"
    assert np.isfinite(model.from_formula(formula, DATA, **terms).std_err).all()


def test_the_other_causes_are_told_apart():
    with pytest.raises(CollinearityError, match="outcome's lag out of x"):
        sx.ML_SARAR.from_formula("y ~ x + lagged", DATA, W, None)
    with pytest.raises(CollinearityError, match="neighbours every other"):
        sx.ML_SARAR.from_formula("y ~ x", DATA, (1 - np.eye(48)) / 47, None)
