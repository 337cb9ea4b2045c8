import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import AlignmentError, InputError

FORMULA = "log(CMEDV) ~ RM + I(RM**2) + log(CRIM) * CHAS + AGE"
PANEL = {"unit": "STATE", "time": "YR"}
ENDS = ["change", "lower", "upper"]


def safer(tracts):
    return tracts.assign(
        CRIM=tracts["CRIM"].mask(tracts.index < 40, 0.01),
        RM=tracts["RM"] + (tracts.index == 9),
    )


@pytest.mark.parametrize(
    ("model", "arguments", "options"),
    [
        (sx.ML_SARAR, [None], {}),
        (sx.ML_SARAR, ["knn:6"], {}),
        (sx.ML_SARAR, ["knn:6", None], {"slx_lags": 1, "robust": "spatial"}),
        (sx.ML_SARAR, [None, "knn:6"], {"slx_lags": 2}),
        (sx.GM_SARAR, ["knn:6"], {}),
        (sx.Average_SARAR, [["knn:4", "knn:9"]], {}),
        (sx.Shrinkage_Lag, ["knn:6", ["RM", "CHAS", "log(CRIM):CHAS"]], {}),
    ],
)
def test_it_agrees_with_predict_and_with_impacts(model, arguments, options, tracts):
    fit = model.from_formula(FORMULA, tracts, *arguments, **options)
    found = fit.scenario(safer(tracts))
    change = (fit.predict(safer(tracts)) - fit.predict())[:, 0]
    assert_allclose(found["change"], change, atol=1e-10)
    assert_allclose(found["percent"], 100 * np.expm1(change), atol=1e-8)
    assert found.attrs["sum"] == pytest.approx(change.sum())
    assert found.attrs["sum_lower"] < change.sum() < found.attrs["sum_upper"]
    assert found["changed"].sum() == 40

    everywhere = fit.scenario(tracts.assign(AGE=tracts["AGE"] + 1), 0.9)
    total = fit.impacts(0.9).loc["AGE", ["total", "total_lower", "total_upper"]]
    assert_allclose(everywhere[ENDS], np.tile(total, (len(tracts), 1)), rtol=1e-6)


def test_a_local_interval_matches_a_dense_simulation(tracts):
    part = tracts[:150]
    fit = sx.ML_SARAR.from_formula("CMEDV ~ RM", part, "knn:6", None)
    moved = 1.0 * (part.index < 10)
    found = fit.scenario(part.assign(RM=part["RM"] + moved))
    values, axes = np.linalg.eig(
        sx.build_weights(part, "knn:6").sparse.toarray()
        + 1e-9 * np.diag(np.arange(150))
    )
    draws = np.random.default_rng(0).multivariate_normal(
        fit.betas[:, 0], fit.vm, 20_000
    )
    spread = np.linalg.solve(axes, moved) / (1 - np.outer(draws[:, 2], values))
    changes = draws[:, 1:2] * (spread @ axes.T).real
    rows = [0, 5, np.argmax(found["change"].to_numpy() * (1 - moved))]
    expected = np.quantile(changes[:, rows], [0.025, 0.975], axis=0).T
    assert_allclose(found[["lower", "upper"]].iloc[rows], expected, rtol=0.05)


def test_row_order_and_empty_outcomes_do_not_matter(tracts):
    gaps = tracts.assign(CMEDV=tracts["CMEDV"].mask(tracts.index % 9 == 0))
    fit = sx.ML_SARAR.from_formula(FORMULA, gaps, "knn:6", missing="drop")
    found = fit.scenario(safer(gaps))
    assert found["changed"].sum() == 40 and found["change"].notna().all()
    assert_allclose(
        fit.scenario(safer(gaps)[::-1])[ENDS], found[ENDS][::-1], atol=1e-10
    )


@pytest.mark.parametrize("options", [{}, {"unbalanced": True}, {"dynamic": "both"}])
def test_panels(options):
    states = sx.datasets.munnell()
    states = states.drop(index=40) if "unbalanced" in options else states
    fit = sx.ML_SARAR_FE.from_formula(
        "UNEMP ~ log(EMP)", states, "queen", None, **PANEL, **options
    )
    hit = (states["YR"] == 1980) & (states["STATE"] == states["STATE"].iloc[0])
    changed = states.assign(EMP=states["EMP"] * np.where(hit, 1.1, 1))
    found = fit.scenario(changed)
    same_year = (fit.predict(changed) - fit.predict(states))[:, 0]
    year = states["YR"].to_numpy()
    assert_allclose(found["change"][year == 1980], same_year[year == 1980], atol=1e-10)
    assert (found["change"][year == 1979] == 0).all()
    now, later = (found["change"][year == t].mean() for t in (1980, 1981))
    assert later == pytest.approx(now * (fit.tau + fit.eta) / (1 - fit.rho), rel=0.1)
    assert (found["lower"] <= found["upper"])[year > 1970].all()


def test_rows_that_were_sorted_and_renumbered_are_known_by_their_shapes(tracts):
    fit = sx.ML_SARAR.from_formula(FORMULA, tracts, "knn:6")
    changed = safer(tracts).sort_values("AGE")
    found = fit.scenario(changed.reset_index(drop=True))
    assert_allclose(found[ENDS], fit.scenario(changed)[ENDS], atol=1e-10)


def test_other_rows_and_no_change_are_refused(tracts):
    fit = sx.ML_SARAR.from_formula(FORMULA, tracts, "knn:6")
    with pytest.raises(AlignmentError, match="rows of the fit"):
        fit.scenario(safer(tracts)[:100])
    with pytest.raises(InputError, match="No regressor differs"):
        fit.scenario(tracts.assign(NOX=0))


def test_a_transfer_takes_the_whole_map_and_answers_for_its_target():
    counties = sx.datasets.turnout().query("STATE in ['IA', 'MN']")
    fit = sx.TranSAR.from_formula(
        "pc_turnout ~ pc_college", counties, "knn:5", group="STATE", target="MN"
    )
    found = fit.scenario(counties.assign(pc_college=counties["pc_college"] + 1))
    assert found.index.equals(counties.index[counties["STATE"] == "MN"])
    assert_allclose(found["change"], fit.impacts().loc["pc_college", "total"])
