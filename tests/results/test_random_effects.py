import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError

FORMULA = "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"
KEYS = {"unit": "STATE", "time": "YR"}
# From R's splm 1.6-5, with Kapoor, Kelejian and Prucha's errors: betas, phi and logll.
SPLM = {
    ("queen", None): (
        [1.6581499, 0.01294505, 0.2255538, 0.6708107, -0.005797158, 0.1616145],
        [21.317508, 1426.5767052],
    ),
    (None, "queen"): (
        [2.3246707, 0.04454751, 0.2461124, 0.7426319, -0.003604509, 0.5264648],
        [6.6247747, 1491.9115586],
    ),
    ("queen", "same"): (
        [
            2.2887113,
            0.04539802,
            0.2448906,
            0.7420668,
            -0.003672039,
            0.0042668,
            0.5218492,
        ],
        [6.6825004, 1491.9416079],
    ),
}


@pytest.fixture(scope="module")
def munnell():
    return sx.datasets.munnell()


def mundlak(fit):
    table = fit.diagnostics()
    return table[table["test"].str.contains("Mundlak")].iloc[0]


@pytest.mark.parametrize("weights", SPLM)
def test_it_matches_splm(munnell, weights):
    fit = sx.ML_SARAR_RE.from_formula(FORMULA, munnell, *weights, **KEYS)
    assert_allclose(fit.betas[:, 0], SPLM[weights][0], atol=1e-5)
    assert_allclose([fit.phi, fit.logll], SPLM[weights][1], rtol=1e-5)
    if weights == (None, "queen"):
        expected = [0.14158937, 0.02203772, 0.02113408, 0.02546629, 0.00106368]
        assert_allclose(fit.std_err[:5], expected, rtol=1e-4)
    if None in weights:
        ratio = 42.834543 if weights[0] else 24.736458
        assert mundlak(fit)[["statistic", "df"]].tolist() == pytest.approx([ratio, 4])
        assert "fixed effects are needed" in fit.finding


def test_the_covariance_and_the_forecast_follow_the_dense_model(toy):
    data, n, t = toy(n=20, periods=4), 20, 4
    y = np.ravel(data.y) + np.tile(np.random.default_rng(0).normal(size=n), t)
    fit = sx.ML_SARAR_RE(y, data.x, data.w, data.m)
    x = np.column_stack([np.ones(n * t), data.x])

    def moments(theta):
        rho, lam, phi, sig2 = theta[-4:]
        s, r = (np.eye(n) - v * w.toarray() for v, w in ((rho, data.w), (lam, data.m)))
        mean = np.linalg.solve(np.kron(np.eye(t), s), x @ theta[:-4])
        return mean, sig2 * np.kron(phi + np.eye(t), np.linalg.inv(s.T @ r.T @ r @ s))

    theta = np.array([*fit.betas[:, 0], fit.phi, fit.sig2])
    (mean, cov), steps = moments(theta), 1e-6 * np.eye(len(theta))
    inverse = np.linalg.inv(cov)
    logll = np.linalg.slogdet(inverse / 2 / np.pi)[1] - (y - mean) @ inverse @ (
        y - mean
    )
    assert fit.logll == pytest.approx(logll / 2)
    slopes = [
        [
            (a - b) / 2e-6
            for a, b in zip(moments(theta + h), moments(theta - h), strict=True)
        ]
        for h in steps
    ]
    information = [
        [a @ inverse @ b + np.trace(inverse @ c @ inverse @ d) / 2 for b, d in slopes]
        for a, c in slopes
    ]
    assert_allclose(fit.vm, np.linalg.inv(information)[:-2, :-2], rtol=1e-4, atol=1e-8)
    shared = np.tile(cov[:n, n : 2 * n], t)  # a new period's covariance with the old
    best = mean[:n] + shared @ inverse @ (y - mean)
    assert_allclose(fit.predict(data.x[:n])[:, 0], best)
    assert np.mean(fit.e_filtered**2) == pytest.approx(fit.sig2)


def test_it_offers_what_every_fit_does(munnell, tmp_path):
    states = munnell.assign(first=munnell.groupby("STATE")["PC"].transform("first"))
    formula = "log(GSP) ~ log(EMP) + log(first) + YR"
    options = {"slx_lags": 1, "slx_vars": ["log(EMP)"], **KEYS}
    fit = sx.ML_SARAR_RE.from_formula(formula, states, "queen", None, **options)
    assert mundlak(fit)["df"] == 2
    assert "random effects" in fit.summary.lower()
    clustered = fit.with_errors(robust="cluster")
    assert mundlak(clustered)["statistic"] < mundlak(fit)["statistic"]
    assert fit.cross_validate(3)["predicted"].notna().all()
    change = fit.scenario(states.assign(EMP=states["EMP"] * np.e))["change"]
    assert_allclose(change, fit.impacts().loc["log(EMP)", "total"])
    shuffled = states.sample(frac=1, random_state=0).assign(
        GSP=lambda d: d["GSP"] * 1e3
    )
    other = sx.ML_SARAR_RE.from_formula(formula, shuffled, "queen", None, **options)
    assert_allclose([other.phi, other.rho], [fit.phi, fit.rho], rtol=1e-6)
    clustered.save(tmp_path / "m.spx")
    assert sx.load(tmp_path / "m.spx").summary == clustered.summary


def test_effects_without_variance_give_the_pooled_model(toy):
    data = toy(n=20, periods=4)
    y = np.reshape(data.y, (4, 20))
    y = (y - y.mean(axis=0)).ravel()
    x = data.x - np.tile(data.x.reshape(4, 20, -1).mean(axis=0), (4, 1))
    fit = sx.ML_SARAR_RE(y, x, None, test_w=data.w)
    assert fit.phi == 0 and "pooled" in " ".join(fit.notes)
    assert_allclose(fit.betas[1:, 0], np.linalg.lstsq(x, y)[0])


@pytest.mark.parametrize("name", ["unbalanced", "dynamic", "time_effects"])
def test_what_it_lacks_is_refused_by_name(munnell, name):
    with pytest.raises(InputError, match=name):
        sx.ML_SARAR_RE.from_formula(FORMULA, munnell, "queen", **KEYS, **{name: True})
