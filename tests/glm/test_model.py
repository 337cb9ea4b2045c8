"""`GLM_Error` against TMB, statsmodels and dense formulas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import spreg_ext as sx
from spreg_ext import GLM_Error
from spreg_ext.exceptions import InputError, find_note
from spreg_ext.simulate import lattice

MAPS = Path(__file__).parents[3] / "shared" / "data" / "maps"
FORMULA = "SID74 ~ nonwhite"
REFERENCES = [
    *(("nc_sids", "binomial"), ("scotland", "poisson"), ("scotland", "negbin")),
    *(("gambia", "binomial"), ("glasgow", "poisson")),
]


def standardised(links):
    return sparse.csr_array(sparse.diags_array(1 / links.sum(axis=1).clip(1)) @ links)


@pytest.fixture(scope="module")
def fit(nc):
    return GLM_Error.from_formula(FORMULA, nc, "queen", exposure="BIR74")


@pytest.fixture(scope="module")
def average(nc):
    w = ["queen", "knn:3"]
    return GLM_Error.from_formula(FORMULA, nc, w, exposure="BIR74", slx_lags=1)


def test_north_carolina_is_tmbs(nc):
    """TMB 1.9.2 on spData's ncCR85.nb, which differs from queen in five pairs."""
    links = Graph.build_contiguity(nc, rook=False).sparse.toarray()
    for i, j in [(3, 55), (4, 8), (10, 25), (57, 80), (70, 88)]:
        links[i, j] = links[j, i] = 1 - links[i, j]
    w = standardised(links)
    fit = GLM_Error(nc["SID74"], nc[["nonwhite"]], w, exposure=nc["BIR74"])
    assert_allclose(fit.betas[:, 0], [-6.8497636, 1.8787787, 0.2940461], atol=1e-4)
    assert_allclose(fit.std_err, [0.1164006, 0.2829216, 0.4990860], rtol=1e-3)
    assert_allclose([fit.logll, fit.sig2], [-214.1093976, 0.0573740], atol=1e-5)
    assert_allclose(fit.field[:2, 0], [-0.0199367, -0.0309631], atol=1e-5)


@pytest.mark.skipif(not MAPS.exists(), reason="The reference maps are absent.")
@pytest.mark.parametrize(("name", "family"), REFERENCES)
def test_other_maps_are_tmbs(name, family):
    case = json.loads((MAPS / "values.json").read_text())["counts"][name]
    data, edges = (pd.read_csv(MAPS / f"{name}{end}.csv.gz") for end in ("", "_edges"))
    ends = edges["from"], edges["to"]
    w = standardised(sparse.csr_array((np.ones(len(edges)), ends), [len(data)] * 2))
    size = "trials" if family == "binomial" else "exposure"
    options = {"family": family, size: case[size], "islands": "keep"}
    with pytest.warns() if 0 in w.sum(axis=1) else np.errstate():
        fit = GLM_Error.from_formula(case["formula"], data, w, **options)
    tmb = case[family]
    errors = np.array([*tmb["se"].values(), tmb["lam_se"]])
    gaps = fit.betas[:, 0] - [*tmb["coef"].values(), tmb["lam"]]
    assert np.abs(gaps / errors).max() < 1e-3
    assert_allclose(fit.std_err, errors, rtol=1e-3)
    assert_allclose(
        [fit.logll, fit.theta], [tmb["loglik"], tmb.get("theta", np.inf)], 1e-4
    )


@pytest.mark.parametrize("family", ["binomial", "negbin"])
def test_without_a_field_it_is_statsmodels(nc, family):
    sm = pytest.importorskip("statsmodels.api")
    x, y = sm.add_constant(nc[["nonwhite"]]), nc["SID74"]
    if family == "binomial":
        y = y > 4
        theirs = sm.Logit(y, x).fit(disp=0, cov_type="HC0")
        ours = GLM_Error(y, x, None, robust="white")
        assert_allclose(ours.std_err, theirs.bse * np.sqrt(100 / 98), rtol=1e-5)
    else:
        theirs = sm.NegativeBinomial(y, x, exposure=nc["BIR74"]).fit(disp=0, gtol=1e-8)
        ours = GLM_Error(y, x, None, family=family, exposure=nc["BIR74"])
        assert_allclose(1 / ours.theta, theirs.params.iloc[2], rtol=1e-3)
        assert_allclose(ours.std_err, theirs.bse[:2], rtol=1e-3)
    assert_allclose(ours.betas[:, 0], theirs.params[:2], atol=1e-4)
    assert_allclose([ours.logll, ours.aic], [theirs.llf, theirs.aic], atol=1e-6)


def test_variances_that_vanish_leave_the_simpler_model(nc, fit):
    wider = GLM_Error.from_formula(
        FORMULA, nc, "queen", family="negbin", exposure="BIR74"
    )
    assert wider.theta == np.inf and find_note(wider.notes, "poisson_limit")
    assert_allclose(wider.betas, fit.betas, atol=1e-4)
    even = nc.assign(SID74=(nc["BIR74"] / 100).round())
    flat = GLM_Error.from_formula(FORMULA, even, "queen", exposure="BIR74")
    assert (flat.sig2, flat.lam) == (0, 0) and find_note(flat.notes, "no_field")
    assert np.isnan(flat.std_err).tolist() == [False, False, True]
    assert "sigma is 0" in flat.summary


def test_units_origin_and_row_order_do_not_matter(nc, fit):
    other = nc.assign(nonwhite=1e6 + 1e3 * nc["nonwhite"], BIR74=nc["BIR74"] / 1e5)
    other = other.sample(frac=1, random_state=0)
    moved = GLM_Error.from_formula(FORMULA, other, "queen", exposure="BIR74")
    assert_allclose(moved.betas[1:, 0] * [1e3, 1], fit.betas[1:, 0], atol=1e-3)
    assert_allclose(moved.std_err[1:] * [1e3, 1], fit.std_err[1:], rtol=1e-3)
    columns = ["fitted", "exceeds"]
    assert_allclose(
        moved.to_frame().sort_index()[columns], fit.to_frame()[columns], 2e-3
    )


def test_an_average_has_akaikes_weights(nc, average):
    table = average.candidates
    assert_allclose(table["weight"], special.softmax(-table["aic"] / 2))
    one = GLM_Error.from_formula(FORMULA, nc, "knn:3", exposure="BIR74", slx_lags=1)
    assert_allclose(table.loc["knn:3", ["logll", "lam"]], [one.logll, one.lam])
    assert average.name_x == ["CONSTANT", "nonwhite", "W_nonwhite", "lambda"]
    assert_allclose(average.lam, average.model_weights @ table["lam"])


def test_durbin_terms_are_lagged_columns(nc):
    w = Graph.build_contiguity(nc, rook=False).transform("R")
    data = nc.assign(around=w.lag(nc["nonwhite"]))
    by_hand = GLM_Error.from_formula(f"{FORMULA} + around", data, w, exposure="BIR74")
    fit = GLM_Error.from_formula(FORMULA, nc, w, exposure="BIR74", slx_lags=1)
    assert_allclose(fit.betas, by_hand.betas, atol=1e-6)
    ratios = fit.impacts(scale="ratio").loc["nonwhite"]
    assert_allclose(np.log(ratios[["direct", "indirect"]]), fit.betas[1:3, 0])


def test_effects_on_the_outcomes_scale_are_slopes(nc, fit):
    slope = fit.impacts(scale="outcome").loc["nonwhite", "total"]
    assert_allclose(slope, fit.betas[1, 0] * nc["SID74"].mean(), rtol=0.01)
    more = fit.predict(nc.assign(nonwhite=nc["nonwhite"] + 1))
    assert_allclose(more / fit.predict(), fit.impacts(scale="ratio").iloc[0, 2])


def test_smoothed_rates_are_those_of_importance_sampling(nc, fit):
    n, (constant, slope, lam), rng = 100, fit.betas[:, 0], np.random.default_rng(0)
    r = np.eye(n) - lam * Graph.build_contiguity(nc, rook=False).transform("R").sparse
    y, size, mode = nc["SID74"].to_numpy(), nc["BIR74"].to_numpy(), fit.field[:, 0]
    fixed, q = constant + slope * nc["nonwhite"].to_numpy(), r.T @ r / fit.sig2
    spread = np.linalg.inv(q + np.diag(size * np.exp(fixed + mode)))
    proposal = stats.multivariate_normal(mode, spread)
    u = proposal.rvs(20_000, rng)
    rates = np.exp(fixed + u)
    heights = stats.poisson.logpmf(y, size * rates).sum(1) - (u @ q * u).sum(1) / 2
    weights, frame = special.softmax(heights - proposal.logpdf(u)), fit.to_frame()
    assert_allclose(frame["rate"], weights @ rates, rtol=0.02)
    assert_allclose(
        frame["exceeds"], weights @ (rates > y.sum() / size.sum()), atol=0.04
    )
    inside = (rates > frame["rate_lower"].values) & (rates < frame["rate_upper"].values)
    assert_allclose(weights @ inside, 0.96, atol=0.025)


def test_an_empty_outcome_stays_on_the_map_and_is_predicted(nc):
    gaps = nc.assign(SID74=nc["SID74"].mask(nc.index % 10 == 3))
    fit = GLM_Error.from_formula(
        FORMULA, gaps, "queen", exposure="BIR74", missing="drop"
    )
    nobody = gaps.fillna({"SID74": 0}).assign(BIR74=nc["BIR74"] * gaps["SID74"].notna())
    same = GLM_Error.from_formula(FORMULA, nobody, "queen", exposure="BIR74")
    assert fit.n == same.n == 90
    assert_allclose(fit.betas, same.betas)
    frame, table = fit.to_frame(), fit.predict(gaps, y="data", interval=True)
    assert frame["observed"].isna().sum() == 10 and frame["rate"].notna().all()
    assert_allclose(table["predicted"][3::10], frame["fitted"][3::10], rtol=0.02)
    assert table.loc[0].tolist() == [1, 0, 1, 1]


def test_a_fold_is_a_fit_without_its_outcomes(nc, average):
    held = average.cross_validate(3)
    gaps = nc.assign(SID74=nc["SID74"].mask(held["fold"] == 1))
    options = {"exposure": "BIR74", "slx_lags": 1, "missing": "drop"}
    without = GLM_Error.from_formula(FORMULA, gaps, ["queen", "knn:3"], **options)
    table = without.predict(gaps, y="data", interval=True)[held["fold"] == 1]
    assert_allclose(held.loc[table.index, table.columns], table, rtol=1e-4)
    assert (held[["lower", "upper"]] % 1 == 0).all(axis=None)
    assert held["observed"].between(held["lower"], held["upper"]).mean() > 0.93


def test_a_fold_may_be_separated_or_lack_a_category(nc):
    kinds = np.select([nc.index == 0, nc.index.isin([1, 2])], ["one", "two"], "rest")
    fit = GLM_Error.from_formula(
        "SID74 ~ kind", nc.assign(kind=kinds), "queen", exposure="BIR74"
    )
    assert fit.cross_validate(5)["log_loss"].between(0, 15).all()


def test_yes_or_no_gives_probabilities():
    rng, w = np.random.default_rng(0), lattice(15, 15)
    x = rng.normal(size=(225, 1))
    y = rng.random(225) < special.expit(x[:, 0] + np.linspace(-2, 2, 225))
    fit = GLM_Error(y, x, w)
    assert fit.family == "binomial" and fit.lam > 0.8
    table = fit.predict(interval=True)[["lower", "predicted", "upper"]]
    assert (np.diff(table.to_numpy(), prepend=0, append=1) > 0).all()
    assert "ODDS RATIOS" in fit.summary and "linear probability" not in fit.summary


def test_other_errors_need_no_refit(nc, fit):
    asked = GLM_Error.from_formula(
        FORMULA, nc, "queen", exposure="BIR74", robust="spatial"
    )
    other = fit.with_errors("spatial")
    assert_allclose(other.vm, asked.vm)
    assert other.df_t == 7 and fit.df_t == np.inf
    assert_allclose(other.with_errors().vm, fit.vm)
    assert_allclose(fit.with_errors("white").std_err, fit.std_err, rtol=0.1)


def test_a_new_unit_is_the_dense_formula_and_ignores_its_batch(nc):
    flat = nc.to_crs(32119)
    points = flat.set_geometry(flat.centroid)
    old, new = points.iloc[5:], points.iloc[:5]
    fit = GLM_Error.from_formula(FORMULA, old, "knn:6", exposure="BIR74")
    table = fit.predict_at(new)
    assert_allclose(
        fit.predict_at(new.iloc[[3]]).iloc[0, :3].tolist(), table.iloc[3, :3].tolist()
    )
    assert (table[["lower", "upper"]] % 1 == 0).all(axis=None)

    (constant, slope, lam), (posterior,) = fit.betas[:, 0], fit._solution.posteriors
    r = np.eye(95) - lam * Graph.build_knn(old, 6).transform("R").sparse
    spread = np.linalg.inv(r.T @ r / fit.sig2 + np.diag(posterior.h))
    near = np.isin(old.index, old.distance(new.geometry[0]).nsmallest(6).index) / 6
    field = posterior.mean - constant - slope * old["nonwhite"]
    link = constant + slope * new["nonwhite"][0] + lam * near @ field
    variance = fit.sig2 + lam**2 * near @ spread @ near
    assert_allclose(
        table["predicted"][0], new["BIR74"][0] * np.exp(link + variance / 2)
    )


def test_a_scenario_is_in_cases(nc, fit, average):
    changed = nc.assign(nonwhite=nc["nonwhite"] + 0.1 * (nc.index < 30))
    table, ratio = fit.scenario(changed), fit.impacts().loc["nonwhite"]
    growth = np.expm1(0.1 * ratio[["total", "total_lower", "total_upper"]].to_numpy())
    assert_allclose(table.iloc[:30, :3], fit.predy[:30] * growth, rtol=0.01)
    assert_allclose(table["change"][30:], 0, atol=1e-12)
    sums = [table.attrs[name] for name in ("sum", "sum_lower", "sum_upper")]
    assert_allclose(sums, table.iloc[:, :3].sum(), rtol=1e-6)
    assert average.scenario(changed)["change"][30:].abs().max() > 1e-3
    assert_allclose(fit.scenario(changed[::-1])["change"].sort_index(), table["change"])
    with pytest.raises(InputError, match="'BIR74' differs too"):
        fit.scenario(changed.assign(BIR74=1))


def test_a_saved_fit_and_its_report(nc, average, tmp_path):
    average.save(tmp_path / "model.spx")
    again = sx.load(tmp_path / "model.spx")
    assert again.summary == average.summary
    assert_allclose(again.predict(nc, interval=True), average.predict(interval=True))
    page = sx.write_report(again, tmp_path / "report.html").read_text("utf-8")
    assert "in the rate of SID74" in page and "Jarque" not in page
    assert page.index("The raw rates") < page.index("The smoothed rates")


@pytest.mark.parametrize("errors", [("white", None), ("cluster", np.arange(400) % 200)])
def test_robust_errors_are_the_models_own_where_it_is_true(errors):
    rng, w = np.random.default_rng(0), lattice(20, 20)
    x = np.linspace(-1, 1, 400)[:, None]
    u = np.linalg.solve(np.eye(400) - 0.85 * w.toarray(), rng.normal(0, 0.25, 400))
    fit = GLM_Error(rng.poisson(4 * np.exp(u)), x, w)
    robust = fit.with_errors(errors[0], cluster=errors[1])
    assert_allclose(robust.std_err, fit.std_err, rtol=0.15)


def test_rare_yes_or_no_keeps_its_field_where_sigma_would_run_away():
    rng, w = np.random.default_rng(2), lattice(20, 20)
    x = rng.normal(size=(400, 1))
    u = np.linalg.solve(np.eye(400) - 0.8 * w.toarray(), rng.normal(size=400))
    fit = GLM_Error(rng.random(400) < special.expit(x[:, 0] - 3 + u), x, w)
    assert_allclose(fit.sig2, 0.49)
    assert fit.lam > 0.6 and np.isfinite(fit.std_err).all()
    assert "held at 0.7" in " ".join(fit.notes)
