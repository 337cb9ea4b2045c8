"""ML_SARAR and ML_SARAR_FE against R's spatialreg."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx

pytestmark = [
    pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.IslandWarning"),
    pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.WeightsWarning"),
]


def fit_case(case, **options):
    model = sx.ML_SARAR if case.periods == 1 else sx.ML_SARAR_FE
    if case.durbin:
        options |= {"slx_lags": 1, "slx_vars": case.durbin}
    return model(case.y, case.x, case.w, case.m, **options)


def test_matches_r(reference_case):
    case = reference_case
    fit = fit_case(case, method="sparse")
    assert_allclose(fit.betas[:, 0], case.betas, rtol=1e-5)
    assert fit.logll == pytest.approx(case.logll, abs=1e-8, rel=0)
    assert fit.sig2 == pytest.approx(case.sig2, rel=1e-5)
    assert_allclose(fit.std_err, case.std_err, rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "full", "LU"])
@pytest.mark.parametrize("term", ["lag", "error"])
@pytest.mark.parametrize("weights", ["soi", "soi_binary", "knn"])
def test_methods_agree(reference, method, term, weights):
    case = reference(f"boston-{term}-{weights}")
    fit, kernel = fit_case(case, method=method), fit_case(case, method="sparse")
    assert_allclose(fit.betas, kernel.betas, rtol=1e-8)
    assert_allclose(fit.std_err, kernel.std_err, rtol=1e-8)
    if method == "auto":
        assert fit.method == ("sparse" if weights == "soi_binary" else "full")


def test_munnell_from_the_map():
    fit = sx.ML_SARAR_FE.from_formula(
        "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP",
        sx.datasets.munnell().sample(frac=1, random_state=0),
        "queen",
        unit="STATE",
        time="YR",
    )
    betas = [-0.01034965, 0.19057809, 0.75523721, -0.00306128, 0.08857603, 0.45531162]
    errors = [0.02632035, 0.02503019, 0.02993225, 0.00106326, 0.02712226, 0.04384753]
    assert_allclose(fit.betas[:, 0], betas, rtol=1e-5)
    assert_allclose(fit.std_err, errors, rtol=1e-5)
    assert fit.sig2 == pytest.approx(0.00105892, rel=1e-5)
    assert fit.logll == pytest.approx(1518.6517, abs=5e-5)
    assert np.sum(fit.e_filtered**2) / (48 * 16) == pytest.approx(fit.sig2)
