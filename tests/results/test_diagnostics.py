import contextlib
import io
import warnings

import numpy as np
import pytest
from libpysal.weights import WSP
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats

import spreg_ext as sx


def statistics(fit, *w):
    return fit.diagnostics(*w).set_index("test")["statistic"]


def as_w(matrix):
    return WSP(sparse.csr_matrix(matrix)).to_W(silence_warnings=True)


@pytest.mark.parametrize(
    ("name", "null"), [("lag", "rho"), ("error", "lambda"), ("sac", "rho = lambda")]
)
def test_like_r(name, null, fit_case, r_results):
    found = statistics(fit_case(f"boston-{name}-soi"))
    expected = r_results["tests"][f"boston-{name}-soi"]
    pairs = {
        "Breusch-Pagan (heteroskedasticity)": expected["breusch_pagan"],
        f"Likelihood ratio ({null} = 0)": expected["likelihood_ratio"],
        "LM error": expected["lm_error"],
    }
    pairs = {test: value for test, value in pairs.items() if value is not None}
    assert_allclose(found[list(pairs)], list(pairs.values()), rtol=1e-5)


def test_least_squares_like_spreg_and_r(reference, r_results):
    case = reference("boston-lag-soi")
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        import spreg

        theirs = spreg.OLS(case.y.to_numpy()[:, None], case.x.to_numpy())
        lm = spreg.LMtests(theirs, as_w(case.w))
    table = sx.ML_SARAR(case.y, case.x, None).diagnostics(case.w).set_index("test")
    expected = {
        "LM lag": lm.lml,
        "LM error": lm.lme,
        "Robust LM lag": lm.rlml,
        "Robust LM error": lm.rlme,
        "LM lag and error": lm.sarma,
        "Jarque-Bera (normality)": list(
            map(spreg.jarque_bera(theirs).get, ["jb", "pvalue"])
        ),
    }
    found = table.loc[list(expected), ["statistic", "p_value"]]
    assert_allclose(found, list(expected.values()), rtol=1e-6, atol=1e-15)
    moran = r_results["moran"]
    expected = [moran["statistic"], 2 * stats.norm.sf(moran["z"])]
    assert_allclose(table.loc["Moran's I", ["statistic", "p_value"]], expected, 1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["boston-error-knn", "coast-lag-queen_binary"])
def test_moran_like_esda(name, fit_case):
    from esda import Moran

    fit = fit_case(name)
    (matrix,) = fit.sample.matrices.values()
    theirs = Moran(fit.e_filtered, as_w(matrix.csr), "O", permutations=0)
    row = fit.diagnostics().iloc[0]
    assert_allclose([row["statistic"], row["p_value"]], [theirs.I, theirs.p_norm])


def test_a_panel_is_tested_as_its_contrasts_in_time(toy):
    data = toy(n=30, periods=4)
    contrasts = np.kron(linalg.helmert(4), np.eye(30))
    w = sparse.block_diag([data.w] * 3)
    flat = sx.ML_SARAR(contrasts @ data.y, contrasts @ data.x, w, None, constant=False)
    panel = statistics(sx.ML_SARAR_FE(data.y, data.x, data.w, None))
    shared = [
        "Jarque-Bera (normality)",
        "Wald (rho = 0)",
        "Likelihood ratio (rho = 0)",
        "LM error",
    ]
    assert_allclose(panel[shared], statistics(flat)[shared], rtol=1e-6)


@pytest.mark.parametrize("time_effects", [False, True])
def test_panel_tests_hold_their_size(time_effects, toy):
    data, random = toy(n=50), np.random.default_rng(0)
    tables = []
    for _ in range(100):
        x = random.normal(size=(50, 2))
        y = x + 5 * random.normal(size=(50, 1)) + random.normal(size=(50, 2))
        fit = sx.ML_SARAR_FE(y, x, None, time_effects=time_effects)
        tables.append(fit.diagnostics(data.w).set_index("test")["p_value"])
    assert np.shape(tables) == (100, 8)
    assert_allclose(np.mean(tables, axis=0), 0.5, atol=0.12)


def test_only_valid_tests_are_listed(toy):
    data = toy()
    both = statistics(sx.ML_SARAR(data.y, data.x, data.w, data.m, slx_lags=1))
    assert {"Moran's I (w)", "Moran's I (m)", "Wald (lagged x = 0)"} < set(both.index)
    assert not both.index.str.contains("LM").any()
    assert len(sx.ML_SARAR(data.y, data.x, None).diagnostics()) == 2
    bare = statistics(sx.ML_SARAR(data.y, None, None), data.w)
    assert not bare.index.str.contains("Robust|Breusch").any()
    shrunk = sx.Shrinkage_Error(
        data.y, data.x, data.w, [0], estimator="ridge", ridge=5.0
    )
    assert not statistics(shrunk).index.str.contains("LM|Likelihood").any()


def test_without_regressors_the_single_lm_tests_remain(toy):
    data = toy()
    e, w = data.y - data.y.mean(), data.w.toarray()
    expected = (data.n * e @ w @ e / (e @ e)) ** 2 / np.trace(w.T @ w + w @ w)
    found = statistics(sx.ML_SARAR(data.y, None, None), data.w)
    assert_allclose(found[["LM lag", "LM error"]], expected)
    assert found.index[-1].startswith("Not computed: the robust and joint LM tests")
    assert np.isnan(found.iloc[-1])


def test_one_useless_matrix_does_not_take_the_others_tests(toy):
    data = toy()
    everyone = (1 - np.eye(data.n)) / (data.n - 1)
    weights = {"w": data.w, "none": 0 * data.w, "all": everyone}
    found = statistics(sx.ML_SARAR(data.y, data.x, None), weights)
    assert np.isfinite(found[["Moran's I (w)", "Robust LM lag (w)"]]).all()
    lacking = " ".join(found.index[found.isna()])
    for name in ("Moran's I (none)", "Moran's I (all)", "LM tests (none)"):
        assert f"Not computed: {name}" in lacking


def test_the_summary_says_how_morans_i_counts_islands(toy):
    data = toy()
    w = sparse.diags_array(1.0 * (np.arange(data.n) > 0)) @ data.w
    with pytest.warns(sx.exceptions.IslandWarning):
        assert "spdep" in sx.ML_SARAR(data.y, data.x, None, w).summary
    assert "spdep" not in sx.ML_SARAR(data.y, data.x, None, data.w).summary
