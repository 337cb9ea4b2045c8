import contextlib
import io
import pickle
import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.kernels.inference import robust
from spreg_ext.simulate import lattice

N, W = 144, lattice(12, 12)
KINDS = {
    "white": {},
    "hac": {"bandwidth": 2.5},
    "cluster": {"cluster": "group"},
    "spatial": {},
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    a, b, noise = rng.normal(size=(3, N))
    y = np.linalg.solve(np.eye(N) - 0.4 * W, 1 + a - b + (0.5 + abs(a)) * noise)
    columns = {"y": y, "a": a, "b": b, "group": rng.integers(0, 12, N) ** 2}
    places = geopandas.points_from_xy(*np.divmod(np.arange(N), 12))
    return geopandas.GeoDataFrame(columns, geometry=places)


@pytest.fixture(scope="module")
def states():
    return sx.datasets.munnell()


def fitted(data, w=W, *m, formula="y ~ a + b", **options):
    return sx.ML_SARAR.from_formula(formula, data, w, *m, method="sparse", **options)


def panel(states, w=None, **options):
    formula, keys = "log(GSP) ~ log(EMP) + UNEMP", {"unit": "STATE", "time": "YR"}
    return sx.ML_SARAR_FE.from_formula(formula, states, w, **keys, **options)


def spreg_ols(y, x, **options):
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        import spreg

        y, x = np.asarray(y, float)[:, None], np.asarray(x, float)
        return spreg.OLS(y, x, nonspat_diag=True, **options)


def design(data):
    return np.column_stack([np.ones(N), data[["a", "b"]]]), data["y"].to_numpy()


@pytest.mark.parametrize("kind", [None, "white"])
def test_least_squares_has_the_tests_of_spreg(kind, data):
    fit = fitted(data, None, robust=kind)
    theirs = spreg_ols(data["y"], data[["a", "b"]], robust=kind)
    assert_allclose(fit.vm, theirs.vm)
    assert_allclose(fit.t_stat, theirs.t_stat)
    margin = stats.t.ppf(0.975, N - 3) * theirs.std_err[1:]
    assert_allclose(fit.impacts()["total_upper"], theirs.betas[1:, 0] + margin)


@pytest.mark.parametrize("time_effects", [False, True])
def test_fixed_effects_have_the_tests_of_their_dummies(time_effects, states):
    keys = states[["STATE", "YR"][: 1 + time_effects]].astype(str)
    dummies = pd.get_dummies(keys, drop_first=True)
    x = np.column_stack([np.log(states["EMP"]), states["UNEMP"], dummies])
    for kind in (None, "white"):
        theirs = spreg_ols(np.log(states["GSP"]), x, robust=kind)
        fit = panel(states, time_effects=time_effects, robust=kind)
        assert_allclose(fit.t_stat, theirs.t_stat[1:3], rtol=1e-6)


@pytest.mark.parametrize("light", [0.02, 0.5])
def test_clusters_give_the_spread_of_refits_without_each(light, data, monkeypatch):
    monkeypatch.setattr(robust, "LIGHT", light)
    fit, (x, y) = fitted(data, None, robust="cluster", cluster="group"), design(data)
    others = [data["group"] != group for group in data["group"].unique()]
    steps = [np.linalg.lstsq(x[rows], y[rows])[0] for rows in others] - fit.betas.T
    assert_allclose(fit.vm, 11 / 12 * steps.T @ steps)
    assert_allclose(fit.output["prob"], 2 * stats.t.sf(abs(fit.output["zt_stat"]), 11))


def test_hac_follows_its_formula_in_strips(data, monkeypatch):
    monkeypatch.setattr(robust, "PAIRS", 500)
    fit, (x, _) = fitted(data, None, robust="hac", bandwidth=2.5), design(data)
    points = data.get_coordinates().to_numpy()
    kernel = np.maximum(1 - np.linalg.norm(points[:, None] - points, axis=2) / 2.5, 0)
    pulls = np.linalg.pinv(x) * fit.u.T
    assert_allclose(fit.vm, pulls @ kernel @ pulls.T)


@pytest.mark.parametrize("time_effects", [False, True])
def test_on_independent_errors_all_kinds_agree_with_the_likelihood(time_effects, toy):
    """A missing half of the products e_i e_j would show as 0.71 for lambda."""
    made, (x, e) = toy(n=1200), np.random.default_rng(1).normal(size=(2, 1200, 3))
    lag, error = (sparse.eye_array(1200) - 0.4 * w for w in (made.w, made.m))
    arguments = spsolve(lag, x + spsolve(error, e)), x, made.w, made.m
    plain = sx.ML_SARAR_FE(*arguments, time_effects=time_effects)
    scattered = np.random.default_rng(0).integers(0, 400, 1200)
    for options in (
        {"robust": "white"},
        {"robust": "cluster"},
        {"robust": "cluster", "cluster": scattered},
    ):
        fit = sx.ML_SARAR_FE(*arguments, time_effects=time_effects, **options)
        assert_allclose(fit.std_err, plain.std_err, rtol=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_errors_change_whatever_the_order_and_units(kind, data):
    options = {"robust": kind, **KINDS[kind]}
    plain, fit = fitted(data), fitted(data, **options)
    assert_allclose(fit.betas, plain.betas, rtol=0)
    assert np.all(fit.std_err != plain.std_err)
    assert np.all(fit.impacts()["total_se"] != plain.impacts()["total_se"])
    wald = fit.diagnostics().set_index("test").loc["Wald (rho = 0)", "p_value"]
    assert wald == pytest.approx(fit.z_stat[3][1])
    assert fit.robust == kind
    assert "Standard errors:" in pickle.loads(pickle.dumps(fit)).summary

    order = np.random.default_rng(0).permutation(N)
    moved = data.assign(y=-1e6 * data["y"], a=1e-3 * data["a"] + 50).iloc[order]
    other = fitted(moved.reset_index(drop=True), W[order][:, order], **options)
    assert_allclose(other.std_err[1:], fit.std_err[1:] * [1e9, 1e6, 1, 1], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.FallbackWarning")
@pytest.mark.parametrize(
    "name",
    ["GM_SARAR", "Average_SARAR", "Shrinkage_Error", "Shrinkage_Lag", "Lasso_Lag"],
)
def test_no_model_ignores_the_option(name, data):
    w = {"queen": W} if "Average" in name else W
    plain, fit = (
        getattr(sx, name).from_formula("y ~ a + b", data, w, robust=kind)
        for kind in (None, "spatial")
    )
    assert_allclose(fit.betas, plain.betas, rtol=0)
    assert fit.df_t == 7
    assert np.all(fit.std_err[:3] != plain.std_err[:3])


def test_blocks_need_no_geometry_and_no_row_order(data):
    (x, y), order = design(data), np.random.default_rng(0).permutation(N)
    one = sx.ML_SARAR(y, x[:, 1:], W, robust="spatial")
    two = sx.ML_SARAR(-3 * y[order], x[order, 1:], W[order][:, order], robust="spatial")
    assert one.df_t == 7
    assert_allclose(two.std_err, one.std_err * [3, 3, 3, 1, 1], rtol=1e-5)


def test_impact_intervals_use_t(data):
    fit = fitted(data, W, None, robust="spatial")
    row = fit.impacts().loc["b"]
    width = (row["direct_upper"] - row["direct_lower"]) / row["direct_se"]
    assert width == pytest.approx(2 * stats.t.ppf(0.975, 7), rel=0.03)


def test_a_joint_test_needs_more_clusters_than_coefficients(data):
    options = {"robust": "cluster", "cluster": np.arange(N) % 5}
    tests = fitted(data, W, None, slx_lags=3, **options).diagnostics()
    assert "needs more clusters" in tests["test"].iloc[-1]
    fit = fitted(data, W, None, slx_lags=1, **options)
    row = fit.diagnostics().set_index("test").loc["Wald (lagged x = 0)"]
    assert row["p_value"] == pytest.approx(stats.f.sf(row["statistic"] * 3 / 8, 2, 3))
    assert "only 5 clusters" in " ".join(fit.notes)


def test_labels_come_in_any_form_and_follow_dropped_rows(data):
    holed = data.assign(a=data["a"].mask(data.index == N - 1))
    options = {"robust": "cluster", "missing": "drop"}
    expected = fitted(holed, None, cluster="group", **options).std_err
    groups = data["group"]
    for form in (groups[::-1], groups.astype(str).tolist(), groups.astype("category")):
        assert_allclose(fitted(holed, None, cluster=form, **options).std_err, expected)


def test_a_panel_clusters_by_unit_or_by_labels_of_rows_or_units(states):
    fit = panel(states, "queen", robust="cluster")
    assert fit.df_t == 47
    names = states["STATE"].unique()
    for form in ("STATE", states["STATE"].to_numpy(), pd.Series(names, names)[::-1]):
        assert_allclose(
            panel(states, "queen", robust="cluster", cluster=form).vm, fit.vm
        )
    assert panel(states, "queen", robust="cluster", cluster="YR").df_t == 16


def test_a_clusters_own_dummy_keeps_a_standard_error_and_gets_a_note(data):
    fit = fitted(
        data, None, formula="y ~ a + I(group == 4)", robust="cluster", cluster="group"
    )
    white = fitted(data, None, formula="y ~ a + I(group == 4)", robust="white")
    assert fit.std_err[2] > 0.8 * white.std_err[2]
    assert "within one cluster only" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": "HC1"}, "must be one of"),
        ({"robust": "cluster"}, "needs cluster="),
        ({"cluster": "group"}, "without robust='cluster'"),
        ({"robust": "white", "bandwidth": 2}, "without robust='hac'"),
        ({"robust": "cluster", "cluster": "grop"}, "Did you mean 'group'"),
        ({"robust": "cluster", "cluster": np.arange(N) % 2}, "Too few clusters"),
        ({"robust": "cluster", "cluster": [None, *range(1, N)]}, "missing in rows 0"),
        ({"robust": "cluster", "cluster": [" ", *range(1, N)]}, "missing in rows 0"),
        ({"robust": "cluster", "cluster": range(N + 1)}, "each of the 144 rows"),
        ({"robust": "hac", "bandwidth": "wide"}, "positive distance"),
        ({"robust": "hac", "bandwidth": "5km"}, "no CRS"),
    ],
)
def test_refusals(options, message, data):
    with pytest.raises(InputError, match=message):
        fitted(data, None, **options)


@pytest.mark.parametrize("kind", ["hac", "spatial"])
def test_without_a_map_the_spatial_kinds_are_refused(kind, data):
    with pytest.raises(InputError, match="geometry"):
        sx.ML_SARAR(data["y"], data["a"], None, robust=kind)


@pytest.mark.parametrize(
    ("bandwidth", "note"), [(0.5, "Check its unit"), (9, "shorter")]
)
def test_a_poor_bandwidth_gets_a_note(bandwidth, note, data):
    assert note in " ".join(fitted(data, None, robust="hac", bandwidth=bandwidth).notes)
