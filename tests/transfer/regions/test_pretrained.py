"""spreg's fits as `pretrained=`."""

import numpy as np
import pytest
import spreg
from libpysal.weights import lat2W
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError

pytestmark = pytest.mark.filterwarnings("ignore")
BETA = np.array([1.0, 2.0, -3.0])


@pytest.fixture(scope="module")
def data():
    rng, w = np.random.default_rng(0), lat2W(10, 10)
    w.transform = "r"
    x = rng.normal(size=(200, 3))
    mean = (x @ BETA + 0.1 * rng.normal(size=200)).reshape(2, 100).T
    y = np.linalg.solve(np.eye(100) - 0.4 * w.full()[0], mean).T.reshape(-1, 1)
    return y, x, w


def pooled(data, model, **options):
    y, x, w = data
    return sx.TranSAR(y[100:], x[100:], w, pretrained=model, **options).pooled.iloc[1:]


def with_ones(x):
    return np.c_[np.ones(len(x)), x]


@pytest.mark.parametrize(
    "fit",
    [
        lambda y, x, w: spreg.ML_Lag(y[:100], with_ones(x[:100]), w),
        lambda y, x, w: spreg.GM_Combo_Het(y[:100], x[:100], w=w),
        lambda y, x, w: spreg.ml_lag.BaseML_Lag(y[:100], with_ones(x[:100]), w),
        lambda y, x, w: spreg.Panel_FE_Lag(y, x, w),
        lambda y, x, w: spreg.Panel_RE_Lag(y, x, w),
    ],
)
def test_slopes_and_rho_find_their_places(data, fit):
    assert_allclose(pooled(data, fit(*data)), [*BETA, 0.4], atol=0.05)


def test_lambda_is_not_taken_for_rho(data):
    y, x, w = data
    for model in (
        spreg.ml_error.BaseML_Error(y[:100], with_ones(x[:100]), w),
        spreg.ols.BaseOLS(y[:100], with_ones(x[:100])),
    ):
        assert_allclose(pooled(data, model), [*model.betas[1:4, 0], 0])


def test_lags_of_x_need_their_like(data):
    y, x, w = data
    model = spreg.ML_Lag(y[:100], x[:100], w, slx_lags=1)
    assert_allclose(pooled(data, model, slx_lags=1), model.betas[1:, 0])
    with pytest.raises(InputError, match="pass slx_lags="):
        pooled((y, np.c_[x, x**2], w), model)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda y, x, w: spreg.ML_Lag(y, x * [0, 1, 1], w), "ML_Lag has 2 unnamed"),
        (lambda y, x, w: spreg.ols.BaseOLS(y, with_ones(x[:, 1:])), "BaseOLS has 2"),
        (lambda y, x, w: spreg.OLS_Regimes(y, x, [0, 1] * 50), "OLS_Regimes has"),
        (lambda y, x, w: spreg.Probit(1.0 * (y[::-1] > 0), x), "Probit is not linear"),
    ],
)
def test_what_cannot_be_matched_is_refused_by_name(data, fit, message):
    y, x, w = data
    with pytest.raises(InputError, match=message):
        pooled(data, fit(y[:100], x[:100], w))
