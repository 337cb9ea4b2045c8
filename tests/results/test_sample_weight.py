import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import minimize

import spreg_ext as sx
from spreg_ext.exceptions import InputError

PANEL = {"unit": "STATE", "time": "YR"}


def draw_weights(n):
    return np.random.default_rng(5).lognormal(size=n)


def dense_maximum(y, x, w, m, weights, basis):
    """(rho, lam) and beta for y (T, n), in the coordinates of `basis` (n, n')."""
    root, eye = np.sqrt(weights)[:, None], np.eye(len(w))

    def solve(theta):
        s, r = eye - theta[0] * w, eye - theta[1] * m
        left = (y @ (basis.T @ (root * r @ s)).T).ravel()
        right = np.vstack([basis.T @ (root * r) @ one for one in x])
        beta, squares = np.linalg.lstsq(right, left)[:2]
        jacobian = sum(
            np.linalg.slogdet(basis.T @ (root * a / root.T) @ basis)[1] for a in (s, r)
        )
        return len(left) / 2 * np.log(squares[0]) - len(y) * jacobian, beta

    options = {"xatol": 1e-8, "fatol": 1e-12}
    theta = minimize(
        lambda t: solve(t)[0], [0.2, 0.2], method="Nelder-Mead", options=options
    ).x
    return np.append(solve(theta)[1], theta)


def test_a_cross_section_matches_the_dense_likelihood(toy):
    data = toy()
    n, w, m = len(data.y), data.w.toarray(), data.m.toarray()
    weights, x = draw_weights(n), np.column_stack([np.ones(n), data.x])
    fit = sx.ML_SARAR(data.y, data.x, data.w, data.m, sample_weight=weights)
    expected = dense_maximum(data.y.reshape(1, n), [x], w, m, weights, np.eye(n))
    assert_allclose(fit.betas[:, 0], expected, atol=1e-5)

    a = (np.eye(n) - fit.lam * m) @ (np.eye(n) - fit.rho * w)
    precision = a.T @ (weights[:, None] * a) / fit.sig2
    gap = (fit.y - fit.predy_e)[:, 0]
    logll = np.linalg.slogdet(precision / 2 / np.pi)[1] - gap @ precision @ gap
    assert fit.logll == pytest.approx(logll / 2)
    hidden = np.where(np.arange(n) == 3, np.nan, np.ravel(data.y))
    best = fit.y[3, 0] - precision[3] @ gap / precision[3, 3]
    for x in (None, data.x):
        found = fit.predict(x, y=hidden, interval=True).loc[3]
        assert found["predicted"] == pytest.approx(best)
        assert 1 < found["std_err"] * np.sqrt(precision[3, 3]) < 1.3


@pytest.mark.parametrize("time_effects", [False, True])
def test_a_panel_matches_the_dense_likelihood(toy, time_effects):
    data, weights = toy(n=30, periods=4), draw_weights(30)
    options = {"sample_weight": weights, "time_effects": time_effects}
    fit = sx.ML_SARAR_FE(data.y, data.x, data.w, data.m, **options)
    contrasts = null_space(np.ones((1, 4))).T
    y = contrasts @ data.y.reshape(4, 30)
    x = np.tensordot(contrasts, data.x.reshape(4, 30, -1), 1)
    basis = null_space(np.sqrt(weights)[None]) if time_effects else np.eye(30)
    matrices = data.w.toarray(), data.m.toarray()
    assert_allclose(
        fit.betas[:, 0], dense_maximum(y, x, *matrices, weights, basis), atol=1e-5
    )
    squares = np.tile(weights, 4) @ fit.e_filtered[:, 0] ** 2
    assert squares / (3 * basis.shape[1]) == pytest.approx(fit.sig2)
    assert_allclose(fit.predict(), fit.predy_e)


@pytest.mark.parametrize("robust", [None, "white"])
def test_least_squares_is_statsmodels_wls(tracts, robust):
    formulas = pytest.importorskip("statsmodels.formula.api")
    fit = sx.ML_SARAR.from_formula(
        "CMEDV ~ RM + CRIM", tracts, None, sample_weight="TAX", robust=robust
    )
    model = formulas.wls("CMEDV ~ RM + CRIM", tracts, weights=tracts["TAX"])
    expected = model.fit(cov_type="HC1" if robust else "nonrobust")
    assert_allclose(fit.betas[:, 0], expected.params)
    assert_allclose(fit.std_err, expected.bse)
    assert fit.logll == pytest.approx(expected.llf)


@pytest.mark.parametrize("kind", [{}, {"unbalanced": True}, {"dynamic": "both"}])
def test_the_scale_of_the_weights_does_not_matter(kind):
    states = sx.datasets.munnell().query("YR < 1978")
    states = states.assign(size=states.groupby("STATE")["EMP"].transform("mean"))
    states = states.drop(index=states.index[20]) if "unbalanced" in kind else states

    def numbers(weights):
        fit = sx.ML_SARAR_FE.from_formula(
            "UNEMP ~ log(EMP)", states, "queen", **PANEL, **kind,
            time_effects=True, robust="cluster", sample_weight=weights,
        )  # fmt: skip
        held = fit.cross_validate(3)[["predicted", "std_err"]].dropna()
        parts = fit.betas, fit.std_err, fit.logll, fit.predy_e, fit.impacts(), held
        tests = fit.diagnostics()["statistic"].dropna()
        return np.concatenate([np.ravel(part) for part in (*parts, tests)])

    assert_allclose(
        numbers("size"), numbers(1e3 * states["size"]), rtol=1e-4, atol=1e-6
    )
    assert_allclose(
        numbers(None), numbers(np.full(len(states), 7.0)), rtol=1e-4, atol=1e-6
    )


@pytest.mark.parametrize(
    ("value", "words"),
    [(-1, "negative"), (0, "zero"), (np.nan, "empty"), ("many", "not a finite")],
)
def test_a_bad_weight_is_named(tracts, value, words):
    weights = tracts["TAX"].astype(object).mask(tracts.index == 7, value)
    with pytest.raises(InputError, match=f"{words}.* rows 7"):
        sx.ML_SARAR.from_formula("CMEDV ~ RM", tracts, None, sample_weight=weights)


def test_weights_follow_their_labels_and_dropped_rows_need_none(tracts):
    gaps = tracts.assign(CMEDV=tracts["CMEDV"].mask(tracts.index == 7))
    weights = tracts["TAX"].mask(tracts.index == 7)
    found = [
        sx.ML_SARAR.from_formula(
            "CMEDV ~ RM", gaps, None, missing="drop", sample_weight=w
        ).betas
        for w in ("TAX", weights[::-1], weights.to_numpy(), weights.dropna().tolist())
    ]
    assert_allclose(found[1:], [found[0]] * 3)


def test_a_panel_takes_a_weight_a_unit():
    with pytest.raises(InputError, match="changes over time"):
        sx.ML_SARAR_FE.from_formula(
            "UNEMP ~ PC", sx.datasets.munnell(), None, **PANEL, sample_weight="EMP"
        )


@pytest.mark.parametrize("term", ["lag", "error"])
@pytest.mark.parametrize("name", ["nc_sids", "glasgow"])
def test_it_matches_the_reference_fits(name, term):
    folder = Path(__file__).parents[3] / "shared" / "data" / "maps"
    if not folder.exists():
        pytest.skip("needs the reference maps")
    case = json.loads((folder / "values.json").read_text())["weighted"][name]
    edges = pd.read_csv(folder / f"{name}_edges.csv.gz").to_numpy().T
    links = sparse.csr_array((np.ones(edges.shape[1]), tuple(edges[:2])))
    w = links / links.sum(axis=1)[:, None]
    fit = sx.ML_SARAR.from_formula(
        case["formula"],
        pd.read_csv(folder / f"{name}.csv.gz"),
        *((w, None) if term == "lag" else (None, w)),
        sample_weight=case["sample_weight"],
    )
    known, key = case[term], "rho" if term == "lag" else "lam"
    assert_allclose(fit.betas[:, 0], [*known["coef"].values(), known[key]], rtol=1e-5)
    assert_allclose(fit.std_err, [*known["se"].values(), known[f"{key}_se"]], rtol=1e-4)
    assert_allclose(
        [fit.sig2, fit.logll], [known["sigma2"], known["loglik"]], rtol=1e-6
    )
