"""reference/sphet.json holds the results of R's sphet 2.1-1 on the Boston tracts."""

import contextlib
import io
import json
import pickle
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import WSP
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import (
    BoundaryWarning,
    InputError,
    MissingValueError,
    WeightsWarning,
    find_note,
)
from spreg_ext.kernels.inference import gmm
from spreg_ext.kernels.inference.gmm import Design, MomentFit
from spreg_ext.kernels.inference.robust import Independent, sandwich
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.sarar.gmm import GM_SARAR
from spreg_ext.simulate import lattice

SPHET = json.loads((Path(__file__).parents[1] / "reference/sphet.json").read_text())
COLUMNS = ["CRIM", "RM", "LSTAT", "NOX", "DIS", "PTRATIO"]
TERMS = {"lag": (1, 0), "error": (0, 1), "sarar": (1, 1)}


@pytest.fixture(scope="module")
def boston():
    data = sx.datasets.boston()
    logs = {name: np.log(data[name]) for name in ("LSTAT", "DIS")}
    return data.assign(y=np.log(data["CMEDV"]), **logs), sx.datasets.boston_weights()


@pytest.fixture(scope="module")
def made():
    """`price` is endogenous, and `cost` and `tax` move it."""
    rng, w, n = np.random.default_rng(0), lattice(15, 15), 225
    a, cost, tax, shock, noise = rng.normal(size=(5, n))
    price = cost - tax + shock
    u = np.linalg.solve(np.eye(n) - 0.3 * w.toarray(), shock + noise)
    y = np.linalg.solve(np.eye(n) - 0.4 * w.toarray(), 1 + 2 * a - 3 * price + u)
    junk = rng.normal(size=n)
    return pd.DataFrame(
        {"y": y, "a": a, "price": price, "cost": cost, "tax": tax, "junk": junk}
    ), w


def demand(data, w, *m, q=("cost", "tax"), **options):
    return GM_SARAR.from_formula("y ~ a", data, w, *m, yend=["price"], q=q, **options)


@pytest.mark.parametrize("scale", [1.0, 1e6])
@pytest.mark.parametrize("case", [name for name in SPHET if "hac" not in name])
def test_like_sphet_in_any_units(case, scale, boston):
    data, w = boston
    data = data.assign(y=data["y"] * scale, NOX=data["NOX"] / scale)
    weights = [w if has else None for has in TERMS[case.removeprefix("endog_")]]
    x, more = data[COLUMNS], {}
    if "endog" in case:
        x, more = x.drop(columns="NOX"), {"yend": data["NOX"], "q": data["INDUS"]}
    fit = GM_SARAR(data["y"], x, *weights, **more)
    units = [{"NOX": scale**2, "W_y": 1, "lambda": 1}.get(n, scale) for n in fit.name_x]
    assert_allclose(fit.betas[:, 0] / units, SPHET[case]["betas"], rtol=1e-4)
    assert_allclose(fit.std_err / units, SPHET[case]["std_err"], rtol=1e-4)


def test_conleys_errors_like_sphet(boston):
    data, w = boston
    places = geopandas.GeoSeries.from_xy(data["LON"], data["LAT"], crs=4267)
    east, north = (places.to_crs(26719).get_coordinates() / 1000).round(2).to_numpy().T
    x = geopandas.GeoDataFrame(
        data[COLUMNS], geometry=geopandas.points_from_xy(east, north)
    )
    fit = GM_SARAR(data["y"], x, w, None, robust="hac", bandwidth=6)
    assert_allclose(fit.std_err, SPHET["hac_lag"]["std_err"], rtol=1e-4)


def test_like_spreg_with_an_error_process_or_lagged_regressors(made):
    data, w = made
    y, x = data[["y"]].to_numpy(), data[["a", "cost"]].to_numpy()
    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        import spreg

        old = WSP(sparse.csr_matrix(w)).to_W()
        pairs = [
            (spreg.GM_Error_Het(y, x, old), GM_SARAR(y, x, None, w)),
            (spreg.GM_Lag(y, x, w=old), GM_SARAR(y, x, w, None, w_lags=1, robust=None)),
            (
                spreg.GM_Lag(y, x, w=old, w_lags=2, slx_lags=1, robust="white"),
                GM_SARAR(y, x, w, None, slx_lags=1),
            ),
        ]
    for theirs, ours in pairs:
        assert_allclose(ours.betas, theirs.betas, rtol=1e-4)
        assert_allclose(ours.std_err, theirs.std_err, rtol=1e-4)


def test_the_scores_give_the_covariance_under_unequal_variances(made):
    data, w = made
    parts = [data[c].to_numpy() for c in ("y", ["a"], ["price"], ["cost", "tax"])]
    found = MomentFit.of(Design.of(*parts), SpatialMatrix(w))
    white, exact = sandwich(found.scores(), Independent()), found.covariance(False)
    assert_allclose(white[:-1, :-1], exact[:-1, :-1], rtol=1e-6)
    for vm in (white, found.covariance(True)):
        assert_allclose(np.sqrt(vm.diagonal() / exact.diagonal()), 1, atol=0.2)


def test_the_instruments_tests_follow_their_formulas(made):
    data, _ = made
    fit = demand(data, None, robust=None)
    tests = fit.diagnostics().set_index("test")["statistic"]
    h = np.column_stack([np.ones(225), data[["a", "cost", "tax"]]])
    z, y = np.column_stack([h[:, :2], data["price"]]), data["y"].to_numpy()
    small, large = (np.linalg.lstsq(c, data["price"])[1][0] for c in (h[:, :2], h))
    f = (small - large) / 2 / (large / 221)
    assert_allclose(fit.first_stage.loc["price", ["F", "conditional F"]], f)
    e = fit.u[:, 0]
    sargan = 225 * (1 - np.linalg.lstsq(h, e)[1][0] / (e @ e))
    assert tests["Over-identification (Sargan)"] == pytest.approx(sargan)
    weight = np.linalg.inv(h.T * e**2 @ h)
    best = np.linalg.solve(z.T @ h @ weight @ h.T @ z, z.T @ h @ weight @ h.T @ y)
    g = h.T @ (y - z @ best)
    robust = demand(data, None).diagnostics().set_index("test")["statistic"]
    assert robust["Over-identification (Hansen J)"] == pytest.approx(g @ weight @ g)


def test_bad_instruments_are_reported(made):
    data, w = made
    assert not any("instruments" in note for note in demand(data, w).notes)
    weak = demand(data, None, q=["junk"])
    assert "weak for price" in weak.finding
    assert "no instrument is to spare" in weak.diagnostics()["test"].iloc[-1]
    tainted = demand(data.assign(y=data["y"] + 2 * data["tax"]), w)
    assert "over-identification test rejects" in " ".join(tainted.notes)


def test_endogenous_regressors_follow_the_lagged_ones_everywhere(made):
    data, w = made
    fit = demand(data, w, slx_lags=1)
    assert fit.name_x == ["CONSTANT", "a", "W_a", "price", "W_y", "lambda"]
    assert abs(fit.betas[3, 0] + 3) < 3 * fit.std_err[3]
    change = fit.predict(data.assign(price=data["price"] + 1)) - fit.predict()
    total = fit.impacts().loc["price", "total"]
    assert_allclose([change.mean(), total], fit.betas[3, 0] / (1 - fit.rho))
    x, q = data[["a"]], data[["cost", "tax"]]
    arrays = GM_SARAR(data["y"], x, w, yend=data["price"], q=q, slx_lags=1)
    inside = GM_SARAR.from_formula(
        "y ~ price + a", data, w, yend="price", q=["a", *q], slx_lags=1
    )
    for other in (arrays, inside, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.output, fit.output, rtol=1e-5)
    assert "INSTRUMENTS" in fit.summary
    held_out = fit.cross_validate(3)
    assert (held_out["predicted"] - data["y"]).std() < 0.5 * data["y"].std()


@pytest.mark.parametrize("robust", [None, "spatial"])
def test_the_kind_of_errors_leaves_the_estimates(robust, made):
    white, other = demand(*made), demand(*made, robust=robust)
    assert_allclose(other.betas, white.betas, rtol=0)
    assert np.all(other.std_err != white.std_err)
    assert_allclose(other.std_err / white.std_err, 1, atol=0.6)


def test_the_scale_of_the_weights_does_not_matter(made):
    data, w = made
    with warnings.catch_warnings(action="ignore"):
        one, two = (demand(data, (w > 0) * size) for size in (1.0, 50.0))
    assert_allclose([two.rho * 50, two.lam * 50], [one.rho, one.lam], rtol=1e-5)


def test_a_row_without_its_instrument_is_refused_or_dropped(made):
    data, w = made
    holed = data.assign(cost=data["cost"].mask(data.index == 7))
    with pytest.raises(MissingValueError, match="cost"):
        demand(holed, w)
    fit = demand(holed, w, missing="drop")
    assert fit.n == 224
    assert np.isfinite(fit.predict(holed)).sum() >= 224


def test_a_lag_outside_its_range_is_flagged(made):
    data, w = made
    y = np.linalg.solve(np.eye(225) - 1.2 * w.toarray(), data["a"] + data["junk"] / 100)
    with pytest.warns(BoundaryWarning, match="outside its stable range"):
        assert "There are none" in GM_SARAR(y, data["a"], w, None).summary


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a", {"yend": ["price"]}, "Too few instruments"),
        ("y ~ a", {"yend": ["price", "tax"], "q": ["cost"]}, "Too few instruments"),
        ("y ~ a", {"yend": ["price"], "q": ["I(2 * a)"]}, "Too few instruments"),
        ("y ~ 1", {}, "Too few instruments"),
        ("y ~ a", {"yend": ["price"], "q": ["price"]}, "cannot be an instrument"),
        ("y ~ a:price", {"yend": ["price"], "q": ["cost"]}, "made from 'price'"),
        ("y ~ a", {"m": lattice(15, 15, "rook")}, "one matrix"),
        ("y ~ a", {"w_lags": 0}, "w_lags"),
    ],
)
def test_refusals(formula, options, message, made):
    with pytest.raises(InputError, match=message):
        GM_SARAR.from_formula(formula, *made, **options)


def p_values(fit):
    return fit.diagnostics().set_index("test")["p_value"]


def test_lam_is_the_minimum_where_spregs_search_sticks(boston):
    w = sx.build_weights(boston[0], "knn:50").sparse
    rng = np.random.default_rng(1)
    x = rng.normal(size=(506, 2))
    u = np.linalg.solve(np.eye(506) - 0.6 * w.toarray(), rng.normal(size=506))
    fit = GM_SARAR(x.sum(axis=1) + u, x, None, w)
    assert find_note(fit.notes, "spreg_overruled")
    assert fit.lam == pytest.approx(sx.ML_SARAR(fit.y, x, None, w).lam, abs=0.1)


@pytest.mark.parametrize("lag", [True, False])
def test_the_exact_steps_are_spregs(lag, made, monkeypatch):
    data, w = made
    theirs = demand(data, w) if lag else GM_SARAR(data["y"], data["a"], None, w)
    assert not find_note(theirs.notes, "spreg_overruled")
    monkeypatch.setattr(gmm, "AGREEMENT", 0)
    ours = demand(data, w) if lag else GM_SARAR(data["y"], data["a"], None, w)
    assert find_note(ours.notes, "spreg_overruled")
    assert_allclose(ours.betas, theirs.betas, rtol=1e-4)


@pytest.mark.parametrize("lam", [0.0, 0.5])
def test_weights_with_a_diagonal_leave_lam_right(lam):
    rng, n = np.random.default_rng(0), 2500
    w = (0.8 * lattice(50, 50) + 0.2 * sparse.eye_array(n)).tocsc()
    x = rng.normal(size=n)
    e = rng.normal(size=n) * np.exp(x / 2)
    y = x + sparse.linalg.spsolve(sparse.eye_array(n, format="csc") - lam * w, e)
    with pytest.warns(WeightsWarning, match="diagonal"):
        fit = GM_SARAR(y, x, None, w)
    assert abs(fit.lam - lam) < 2.5 * fit.std_err[-1] < 0.15


@pytest.fixture(scope="module")
def placed(made):
    rows, columns = np.divmod(np.arange(225), 15)
    points = geopandas.points_from_xy(1000 * rows, 1000 * columns)
    towns = np.searchsorted([100, 150, 180, 200, 210], np.arange(225))
    return geopandas.GeoDataFrame(made[0].assign(town=towns), geometry=points)


KINDS = [
    {"robust": None},
    {"robust": "white"},
    {"robust": "hac", "bandwidth": 4000},
    {"robust": "cluster", "cluster": "town"},
    {"robust": "spatial"},
]


@pytest.mark.parametrize("errors", KINDS)
def test_an_invalid_instrument_is_found_under_any_errors(errors, placed):
    tainted = placed.assign(y=placed["y"] + 20 * placed["tax"])
    fit = demand(tainted, None, q=["cost", "tax", "junk"], **errors)
    assert p_values(fit).filter(like="Over-identification").item() < 0.01


@pytest.mark.parametrize("errors", KINDS)
def test_other_errors_need_no_refit_and_follow_the_units(errors, placed, made):
    fit = demand(placed, made[1], **errors)
    other = demand(placed.assign(y=placed["y"] * 1e-12), made[1]).with_errors(**errors)
    units = np.array([1e-12] * 3 + [1, 1])
    assert_allclose(other.vm / np.outer(units, units), fit.vm, rtol=1e-3, atol=1e-7)
    assert_allclose(p_values(other), p_values(fit), rtol=1e-2, atol=1e-9)


def test_the_effective_f_is_the_robust_wald_test_of_one_instrument(made):
    data = made[0]
    tests = demand(data, None, q=["cost"]).diagnostics().set_index("test")["statistic"]
    h = np.column_stack([np.ones(225), data[["a", "cost"]]])
    row = np.linalg.pinv(h)[-1]
    left = data["price"] - h @ np.linalg.lstsq(h, data["price"])[0]
    expected = (row @ data["price"]) ** 2 / (row**2 @ left**2 * 225 / 222)
    assert tests["Weak instruments (effective F, price)"] == pytest.approx(expected)


def test_observation_weights_are_refused(made):
    with pytest.raises(InputError, match="does not take sample_weight="):
        demand(*made, sample_weight=np.ones(225))
