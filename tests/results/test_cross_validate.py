"""Held-out predictions, against dense formulas and across the models."""

import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.results.cross_validation import error_table, verdict
from spreg_ext.results.prediction import clipped
from spreg_ext.simulate import lattice

MODELS = {
    "sarar": lambda y, x, w: sx.ML_SARAR(y, x, w, slx_lags=1),
    "moments": lambda y, x, w: sx.GM_SARAR(y, x, None, w),
    "average": lambda y, x, w: sx.Average_SARAR(y, x, [w], slx_lags="auto"),
    "stein": lambda y, x, w: sx.Shrinkage_Error(y, x, w, estimator="pretest"),
    "bayes": lambda y, x, w: sx.Shrinkage_Lag(y, x, w, estimator="bayes"),
    "lasso": lambda y, x, w: sx.Lasso_Lag(y, x, w),
}


def rmse(held):
    return np.sqrt(np.mean((held["observed"] - held["predicted"]) ** 2))


def test_a_fold_is_a_refit_and_the_conditional_mean(town):
    held = sx.ML_SARAR(town.y, town.x, town.w).cross_validate(4)
    assert list(held) == ["observed", "predicted", "std_err", "fold"]
    assert held["fold"].value_counts().tolist() == [16] * 4
    out, w, y = (held["fold"] == 2).to_numpy(), town.w.toarray(), town.y.to_numpy()
    part = w[~out][:, ~out]
    fit = sx.ML_SARAR(y[~out], town.x.to_numpy()[~out], part / part.sum(1)[:, None])
    lag, error = np.eye(64) - fit.rho * w, np.eye(64) - fit.lam * w
    mean = np.linalg.solve(lag, np.c_[np.ones(64), town.x] @ fit.betas[:3, 0])
    covariance = np.linalg.inv((error @ lag).T @ error @ lag)
    pull = np.linalg.solve(covariance[~out][:, ~out], (y - mean)[~out])
    expected = mean[out] + covariance[out][:, ~out] @ pull
    np.testing.assert_allclose(held["predicted"][out], expected, rtol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_a_fold_never_sees_its_own_outcomes(name, town):
    first = MODELS[name](town.y, town.x, town.w).cross_validate(3)
    out = first["fold"] == 1
    # The ranks stay, and so do the folds.
    nudge = 0.4 * np.diff(np.sort(town.y)).min()
    second = MODELS[name](town.y + nudge * out, town.x, town.w).cross_validate(3)
    change = (second["predicted"] - first["predicted"]).abs()
    assert change[out].max() < 1e-9
    assert change[~out].max() > 1e-5


@pytest.mark.parametrize("scheme", ["random", "blocks"])
def test_row_order_and_workers_change_nothing(scheme):
    tracts = sx.datasets.boston().iloc[:120]

    def held(data, **options):
        fit = sx.ML_SARAR.from_formula("CMEDV ~ RM", data, "knn:8", None)
        return fit.cross_validate(4, scheme, **options)

    shuffled = held(tracts.sample(frac=1, random_state=0), n_jobs=2)
    assert not shuffled.index.is_monotonic_increasing
    pd.testing.assert_frame_equal(shuffled.sort_index(), held(tracts), atol=1e-6)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.FallbackWarning")
@pytest.mark.parametrize("name", ["average", "stein", "bayes", "lasso"])
def test_noise_cannot_be_predicted(name):
    noise = np.random.default_rng(5).normal(size=(100, 21))
    fit = MODELS[name](noise[:, 0], noise[:, 1:], lattice(10, 10))
    assert rmse(fit.cross_validate(5)) > 0.98 * noise[:, 0].std()


def test_a_rare_category_is_left_out_of_its_fold(town):
    data = town.data.assign(kind=["rare"] + ["common"] * 63)
    fit = sx.ML_SARAR.from_formula("y ~ a + kind + b", data, None, None)
    held = fit.cross_validate(4)
    out, x = held["fold"] == held["fold"][0], np.c_[np.ones(64), town.x]
    beta = np.linalg.lstsq(x[~out], town.y[~out])[0]
    np.testing.assert_allclose(held["predicted"][out], x[out] @ beta)


def test_a_panel_holds_out_periods():
    states = sx.datasets.munnell().query("YR < 1976")
    options = {"unit": "STATE", "time": "YR"}

    def fitted(data):
        return sx.ML_SARAR_FE.from_formula("GSP ~ EMP", data, "queen", None, **options)

    held = fitted(states).cross_validate(3, "blocks")
    assert (held["fold"] == (states["YR"] - 1970) // 2).all()
    last = states["YR"] > 1973
    expected = fitted(states[~last]).predict(states[last])[:, 0]
    np.testing.assert_allclose(held["predicted"][last], expected, rtol=1e-6)
    with pytest.raises(InputError, match="three or more"):
        fitted(states[last]).cross_validate()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"folds": 1}, "2 or more"),
        ({"folds": 65}, "64 units"),
        ({"scheme": 1}, "block"),
    ],
)
def test_bad_options_are_named(options, text, town):
    with pytest.raises(InputError, match=text):
        sx.ML_SARAR(town.y, town.x, town.w).cross_validate(**options)


def test_differences_are_paired_by_row():
    rng = np.random.default_rng(0)
    y, errors = rng.normal(size=50), rng.normal(size=(2, 50)) * [[1], [3]]
    near, far = (
        pd.DataFrame({"observed": y, "predicted": y + e, "fold": np.arange(50)})
        for e in errors
    )
    table = error_table({"near": near, "far": far[::-1]})
    roots, gaps = np.sqrt(np.mean(errors**2, axis=1)), np.diff(errors**2, axis=0)
    expected = [roots[1], roots[1] - roots[0], gaps.std(ddof=1) / 50**0.5 / roots.sum()]
    np.testing.assert_allclose(table.loc["far"], expected)
    assert verdict(table).startswith("near predicts best")
    assert "clearly" in verdict(table)
    with pytest.raises(InputError, match="another outcome"):
        error_table({"near": near, "logged": near.assign(observed=np.exp(y))})


def test_a_parameter_beyond_the_whole_maps_range_is_clipped():
    w = SpatialMatrix(sx.simulate.lattice(6, 6, "rook"))  # its range is -1 to 1
    assert clipped({"m": -0.9}, {"m": w}) == {"m": -0.9}
    assert -1 < clipped({"m": -1.8}, {"m": w})["m"] < -0.85
