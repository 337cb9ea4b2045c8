"""Robust standard errors, and errors of prediction."""

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose, assert_array_equal

import spreg_ext as sx


def test_whites_errors_of_2sls_are_spregs(region):
    y, x, w = region(0)
    fit = sx.Lasso_Lag(y, x, w, penalty=0, first_stage="all", robust="white")
    lag = (w @ y)[:, None]
    theirs = spreg.twosls.BaseTSLS(
        y.to_numpy()[:, None], np.c_[np.ones(81), x], lag, w @ x, robust="white"
    )
    assert_allclose(fit.vm, theirs.vm * 81 / 73, 1e-7)


@pytest.mark.parametrize("options", [{}, {"loss": "2sls"}, {"m": "same"}], ids=str)
@pytest.mark.parametrize("robust", ["white", "spatial", "cluster"])
def test_robust_errors_move_no_estimate(study, options, robust):
    target, sources = study()
    kind = {
        "robust": robust,
        "cluster": np.arange(42) % 14 if robust == "cluster" else None,
    }
    for model, more in (sx.TranSAR, [sources]), (sx.Lasso_Lag, []):
        plain, fit = (model(*target, *more, **options, **k) for k in ({}, kind))
        assert_array_equal(fit.betas, plain.betas)
        ratios = (fit.std_err / plain.std_err)[fit.betas[:, 0] != 0]
        assert (np.abs(np.log(ratios)) < 1.2).all() and not np.allclose(ratios, 1, 0.01)


def test_one_map_takes_cluster_labels_for_all_its_rows(counties):
    data = counties[counties["STATE"].isin(["MD", "PA"])].iloc[::-1]
    data = data.assign(part=np.arange(len(data)) // 3).set_index("STATE", drop=False)
    options = {"group": "STATE", "target": "MD", "robust": "cluster", "detection": None}
    by_name, *others = (
        sx.TranSAR.from_formula(
            "pc_turnout ~ pc_college", data, "knn:3", cluster=cluster, **options
        )
        for cluster in ("part", data["part"], data["part"].to_numpy(), [*data["part"]])
    )
    assert by_name.df_t == 8
    for fit in others:
        assert_array_equal(fit.vm, by_name.vm)


def test_the_pooled_lambda_is_widened_as_the_likelihoods_is():
    """Where the variance changes across the map, White's error of lambda is larger."""
    w, rng = sx.simulate.lattice(15, 15), np.random.default_rng(0)
    spread, scale = np.linalg.inv(np.eye(225) - 0.4 * w), np.linspace(0, 1, 225) ** 4
    target, *sources = (
        (x[:, 0] + spread @ (scale * x[:, 1]), x[:, :1], w)
        for x in rng.normal(size=(3, 225, 2))
    )

    def widening(model, *more):
        fits = (model(*target, *more, m="same", robust=r) for r in ("white", None))
        return np.divide(*(fit.std_err[-1] for fit in fits))

    assert 2 < widening(sx.TranSAR, sources) < 1.3 * widening(sx.Lasso_Lag)


def test_many_sources_count_as_clusters(region):
    """Errors that grow with a regressor make its usual standard error too small."""

    def unequal(seed):
        y, x, w = region(seed, rho=(0.0,))
        noise = np.random.default_rng(seed + 99).normal(size=81)
        return y + noise * (x["x0"] - 1) ** 2, x, w

    target, *sources = map(unequal, range(21))
    options = {"detection": None, "debias_penalty": 1e6}
    plain, fit = (
        sx.TranSAR(*target, sources, robust=r, **options) for r in (None, "white")
    )
    assert fit.std_err[1] > 1.4 * plain.std_err[1]
    assert "each source as one cluster" in " ".join(fit.notes)


@pytest.mark.parametrize("options", [{}, {"m": "same", "slx_lags": 1}], ids=str)
def test_a_fold_is_a_whole_fit(study, options):
    target, sources = study()
    for model, more in (sx.TranSAR, [sources]), (sx.Lasso_Lag, []):
        fit = model(*target, *more, **options)
        part = fit.sample.take(np.arange(42)[:, None] % 5 > 0)
        y, x = (whole.iloc[part.kept] for whole in target[:2])
        alone = model(y, x, part.matrices["w"], *more, **options)
        (fold,) = fit._estimator.fit(part).components
        assert_allclose(fold.parameters, alone.betas[:, 0], 1e-9)


def test_a_fold_may_lose_a_rare_column(region):
    (y, x, w), source = region(0, (6, 6)), region(1)
    rare = [frame.assign(x1=1.0 * (frame.index == 3)) for frame in (x, source[1])]
    sources = [(source[0], rare[1], source[2])]
    fit = sx.TranSAR(y, rare[0], w, sources, debias_penalty=0, detection=None)
    assert fit.cross_validate(3).notna().all(axis=None)


def test_borrowing_is_set_beside_its_rivals(study):
    target, sources = study(spread=0)
    fit = sx.TranSAR(*target, {"bad": sources.pop("bad")} | sources)
    rivals = (
        fit,
        sx.Lasso_Lag(*target),
        sx.TranSAR(*target, study(spread=0)[1], detection=None, debias_penalty=1e6),
    )
    errors = [rival.cross_validate(4).eval("observed - predicted") for rival in rivals]
    table = fit.borrowing(4)
    assert_allclose(table["cv_rmse"], np.sqrt(np.mean(np.square(errors), axis=1)), 1e-6)
    assert "verdict" not in vars(fit)
    verdict, _, listed = fit._sections()
    assert "helped" in verdict.text and "below that of plain pooling" in verdict.text
    assert listed.table.index[-1] == "bad" and fit.source_table.index[0] == "bad"


def test_borrowing_that_hurts_is_called_so(region):
    fit = sx.TranSAR(*region(0), pretrained={"x0": -3}, debias_penalty=1e6)
    assert "Borrowing hurt" in fit.summary
    assert (fit.verdict.outcome, fit.verdict.is_clear) == ("hurt", True)


def test_a_large_targets_verdict_is_that_of_whole_folds():
    data = sx.simulate.transfer_design(sources=5, good=3, k=20, n=100)
    fit = sx.TranSAR(data.y, data.x, data.w, data.sources)
    assert_allclose(fit.verdict.table, fit.borrowing(5), 1e-8)
    e = fit.cross_validate(5).eval("observed - predicted")
    assert_allclose(fit.verdict.table.loc["transfer", "cv_rmse"] ** 2, np.mean(e**2))


@pytest.mark.parametrize("options", [{}, {"m": "same"}], ids=str)
def test_other_errors_need_no_refit(counties, options):
    data = counties[counties["STATE"].isin(["MD", "PA"])]
    call, labels = ("pc_turnout ~ pc_college", data, "knn:3"), np.arange(len(data)) // 2
    options = options | {"group": "STATE", "target": "MD"}
    plain = sx.TranSAR.from_formula(*call, **options)
    fit = sx.TranSAR.from_formula(*call, robust="cluster", cluster=labels, **options)
    for one, same in (
        (plain.with_errors("cluster", cluster=labels), fit),
        (fit.with_errors(), plain),
    ):
        assert_array_equal(one.vm, same.vm)
        assert one.notes == same.notes


def test_plain_pooling_may_select_more_columns_than_the_target_has_rows():
    data = sx.simulate.transfer_design(sources=3, good=0, k=40, n=16, n_source=81)
    fit = sx.TranSAR(data.y, data.x, data.w, data.sources, penalty=0.01, detection=None)
    assert np.count_nonzero(fit.pooled) > 16
    assert fit.borrowing(2).notna().all(axis=None)
