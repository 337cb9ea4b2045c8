import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spreg_ext.exceptions import (
    BoundaryWarning,
    CollinearityError,
    FallbackWarning,
    InputError,
    IslandWarning,
)


def test_names_positions_and_flags_agree(fitted, design):
    x = pd.DataFrame(design.x, columns=list("abcdefghi"))
    choices = (list("ihgfed"), np.arange(3, 9), ["d", 4, 5, 6, 7, -1], x.columns > "c")
    for nuisance in choices:
        fit = fitted(x=x, nuisance=nuisance)
        assert fit.nuisance == list("defghi")
        assert_allclose(fit.betas, fitted().betas)


def test_a_categorical_term_takes_all_its_dummies(model, design):
    data = pd.DataFrame({"y": design.y, "a": design.x[:, 0], "g": list("pqrs") * 25})
    fit = model.from_formula("y ~ a + C(g)", data, design.w, "C(g)", method="sparse")
    assert fit.nuisance == ["C(g)[T.q]", "C(g)[T.r]", "C(g)[T.s]"]


@pytest.mark.parametrize("nuisance", [[3], [3, 4]])
def test_fewer_than_three_doubted_columns_fall_back(fitted, nuisance):
    with pytest.warns(FallbackWarning, match="at least 3 doubted columns"):
        fit = fitted(nuisance=nuisance)
    assert fit.estimator == "pretest"
    assert fit.estimates[["stein", "positive_stein"]].isna().all(axis=None)
    assert_allclose(fit.betas, fitted(nuisance=nuisance, estimator="pretest").betas)
    assert "falls back" in fit.summary
    for table in (fit.risk()["risk"].T, fit.efficiency(draws=5)):
        assert table.isna().any(axis=1).tolist() == [False] * 5 + [True] * 2


@pytest.mark.parametrize("nuisance", [[], None])
def test_no_doubted_column_leaves_the_ridge(fitted, nuisance):
    with pytest.warns(FallbackWarning, match="has none"):
        fit = fitted(nuisance=nuisance)
    assert_allclose(fit.betas[:, 0], fit.estimates["ridge"])
    assert_allclose(fit.estimates["ml_restricted"], fit.estimates["ml"])
    assert np.isnan([fit.statistic, fit.p_value]).all()
    assert fit.shrinkage == 0
    assert "no test" in fit.summary
    assert "nothing is shrunk" in fit.finding
    assert fit.efficiency(draws=5).loc["ml_restricted", "efficiency"] == 1
    with pytest.raises(InputError, match="has none"):
        fit.risk()


@pytest.mark.parametrize("constant", [True, False])
def test_all_columns_can_be_doubted(fitted, constant):
    fit = fitted(nuisance=range(9), constant=constant)
    ml = fit.estimates["ml"].iloc[int(constant) : -1]
    assert_allclose(fit.betas[int(constant) : -1, 0], (1 - 7 / fit.statistic) * ml)
    assert fit.ridge_constants == {"full": 0, "restricted": 0}
    assert "nan" not in fit.summary
    for table in (
        fit.risk([1, 50]),
        *(fit.efficiency(m, 5) for m in ("bootstrap", "holdout")),
    ):
        assert np.isfinite(table).all(axis=None)


def test_the_lasso_may_drop_everything(fitted):
    fit = fitted(y=np.random.default_rng(2).normal(size=100), nuisance="auto")
    assert len(fit.nuisance) == 9
    assert "same data" in fit.summary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nuisance": ["var_44"]}, "not a regressor. Did you mean 'var_4'"),
        ({"nuisance": [9]}, "run from 0 to 8"),
        ({"nuisance": ["CONSTANT"]}, "cannot hold the constant"),
        ({"estimator": "james"}, "estimator must be one of"),
        ({"test": "t"}, "test must be one of"),
        ({"method": "ord"}, "method must be one of"),
        ({"standardize": "False"}, "standardize must be one of"),
        ({"w": None}, "needs weights"),
        *(({"ridge": v}, "ridge must") for v in (-1, np.nan, np.inf, "big", True, [1])),
        *(({"alpha": v}, "alpha is the level") for v in (0, 1, 5, np.nan, "0.05")),
    ],
)
def test_bad_options_are_refused(fitted, options, message):
    with pytest.raises(InputError, match=message):
        fitted(**options)


def test_a_misspelt_keyword_is_refused(fitted):
    with pytest.raises(TypeError, match="Did you mean 'standardize'"):
        fitted(standardise=False)


def test_designs_without_a_full_model_are_refused(fitted, design):
    with pytest.raises(InputError, match="more observations"):
        fitted(x=np.random.default_rng(0).normal(size=(100, 120)))
    with pytest.raises(CollinearityError, match="'var_10' is collinear with 'var_1'"):
        fitted(x=np.column_stack([design.x, 2 * design.x[:, 0]]))


def test_nearly_collinear_columns_fit(fitted, design):
    x = design.x.copy()
    x[:, 1], x[:, 5] = x[:, 0] + 1e-5 * x[:, 1], x[:, 4] + 1e-5 * x[:, 5]
    fit = fitted(x=x)
    assert fit.statistic == pytest.approx(fitted().statistic, rel=1e-4)
    assert fit.condition_number > 1e5
    assert (fit.std_err > 0).all()
    assert (fit.risk(asymptotic=False)["risk"] > 0).all(axis=None)


def test_islands_and_missing_rows(fitted, design):
    w, y = design.w.toarray(), design.y.copy()
    w[7], y[50] = 0, np.nan
    with pytest.warns(IslandWarning):
        fit = fitted(y=y, w=w, missing="drop")
    assert fit.predy.shape == (99, 1)
    assert np.isfinite(fit.efficiency(draws=5)).all(axis=None)


def test_a_restricted_model_at_its_bound_warns(fitted, design):
    """Without a constant, the level of y lives in a doubted column."""
    x = design.x.copy()
    x[:, 8] += 1e7
    with pytest.warns(BoundaryWarning, match="Without the doubted columns"):
        fitted(x=x, y=design.y + 2e7, constant=False)


def test_a_fit_pickles_and_keeps_its_estimates(fitted):
    fit = fitted()
    table = fit.estimates
    table.iloc[:] = 0
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary == fitted().summary
    assert copy.efficiency(draws=5).equals(fit.efficiency(draws=5))
