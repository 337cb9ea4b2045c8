"""Sources as users bring them: one map, arrays, frames and pretrained models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import (
    DataWarning,
    FallbackWarning,
    InputError,
    MissingValueError,
    WeightsWarning,
)
from spreg_ext.inputs.weights import recipes
from spreg_ext.results.display.plots.style import new_axes

FORMULA = "pc_turnout ~ pc_college + pc_homeownership + pc_income"


def on_map(counties, w="queen", formula=FORMULA, target="MD", **options):
    return sx.TranSAR.from_formula(
        formula, counties, w, group="STATE", target=target, **options
    )


@pytest.mark.parametrize("recipe", ["queen", "knn:4"])
def test_one_map_is_the_regions_given_apart(counties, recipe):
    formula = "pc_turnout ~ scale(pc_college) * pc_homeownership + C(lat > 41)"
    sources = {state: (rows, recipe) for state, rows in counties.groupby("STATE")}
    apart = sx.TranSAR.from_formula(formula, *sources.pop("MD"), sources)
    fit = on_map(counties, recipe, formula)
    assert_allclose(fit.betas, apart.betas)
    pd.testing.assert_frame_equal(fit.source_table, apart.source_table)
    assert fit.finding.startswith("MD (24 units) borrows")
    note = fit.source_table["note"]
    assert "Islands" in note["MA"] if recipe == "queen" else "too few" in note["DE"]


def test_given_weights_are_aligned_cut_and_standardised(counties):
    ids = counties["FIPS"]
    w = pd.DataFrame(recipes.build("queen", counties).toarray(), ids, ids)
    shuffled = counties.sample(frac=1, random_state=0)
    fit = on_map(shuffled, w, ids="FIPS")
    assert_allclose(fit.betas, on_map(counties).betas)
    assert fit.to_frame().index.equals(shuffled.index[shuffled["STATE"] == "MD"])


def test_a_level_that_fills_the_target_stays_a_column(counties):
    kind = np.where((counties.index % 2 == 0) | (counties["STATE"] == "MD"), "b", "a")
    data = counties.assign(kind=kind, pc_turnout=counties["pc_turnout"] + (kind == "b"))
    fit = on_map(data, formula="pc_turnout ~ pc_college + kind", detection=None)
    assert fit.pooled["kind[T.b]"] == pytest.approx(1, abs=0.1)
    assert np.isfinite(fit.predict(data, "knn:4")).all()


def test_the_dot_leaves_out_the_group(counties):
    data = counties[["pc_turnout", "pc_college", "STATE", "geometry"]]
    fit = on_map(data, formula="pc_turnout ~ .")
    assert fit.name_x == ["CONSTANT", "pc_college", "W_pc_turnout"]


def test_faults_in_a_region_of_the_map_are_reported(counties):
    data = counties.copy()
    data.loc[data["STATE"] == "CT", "pc_income"] = np.nan
    data.loc[data["STATE"] == "NJ", "pc_turnout"] = 0.5
    data.loc[data["STATE"] == "WV", "pc_college"] = 0.3
    data.loc[data.index[data["STATE"] == "PA"][:2], "pc_income"] = [np.nan, np.inf]
    data.loc[data.index[data["STATE"] == "WV"][0], "STATE"] = "one"
    with pytest.warns(DataWarning, match="'CT', 'PA'"):
        table = on_map(data, detection=None).source_table
    assert table.index[~table["kept"]].tolist() == ["CT", "NJ", "one"]
    assert (table.loc[["CT", "NJ", "one", "PA"], "note"] != "").all()
    assert table.loc["PA", "size"] == 65


def test_a_wrong_target_or_group_is_refused(counties):
    with pytest.raises(InputError, match="Did you mean 'MD'"):
        on_map(counties, target="MDD")
    with pytest.raises(InputError, match="go together"):
        on_map(counties, target=None)
    with pytest.raises(InputError, match="no column 'STATE' for group="):
        on_map(counties.drop(columns="STATE"))
    with pytest.warns(FallbackWarning, match="no usable source"):
        assert on_map(counties[counties["STATE"] == "MD"]).selected == []


def test_islands_in_a_source_do_not_make_the_origin_of_y_matter(counties):
    shifted = counties.assign(pc_turnout=counties["pc_turnout"] + 100)
    assert_allclose(on_map(shifted).betas[1:], on_map(counties).betas[1:], atol=1e-8)


def test_arrays_match_by_position_and_ones_are_the_constant(study):
    (y, x, w), sources = study()
    expected = sx.TranSAR(y, x, w, sources).betas

    def ones(x):
        return np.column_stack([np.ones(len(x)), x])

    for own, theirs in [(ones, ones), (ones, np.array), (np.array, ones)]:
        others = {name: (s[0], theirs(s[1]), s[2]) for name, s in sources.items()}
        assert_allclose(sx.TranSAR(y, own(x), w, others).betas, expected, atol=1e-10)
    assert_allclose(sx.TranSAR(y, x, w, sources, name_x=list("abcdef")).betas, expected)


def test_a_faulty_source_is_named(region):
    target, (y, x, w) = region(0), region(1)
    for source, error, message in [
        ((y, x.drop(columns="x2"), w), InputError, "'s' lacks the columns 'x2'"),
        ((y, x.to_numpy()[:, :3], w), InputError, "'s' has 3"),
        ((y, x, [w, w @ w]), InputError, "'s' has 2"),
        ((y.mask(y.index == 3), x, w), MissingValueError, "source 's'"),
        ((y, x), TypeError, "'s' must be a tuple"),
    ]:
        with pytest.raises(error, match=message):
            sx.TranSAR(*target, {"s": source})
    with pytest.warns(WeightsWarning, match="'s'"):
        sx.TranSAR(*target, {"s": (y, x, 4 * w)})
    linkless = {"s": (y, x, sparse.csr_array(w.shape)), "t": (y, x, w)}
    assert sx.TranSAR(*target, linkless).selected == ["t"]


def test_a_source_whose_range_excludes_the_targets_rho_is_left_out(region):
    y, x, w = region(1, (26, 26), rho=(-0.5,))
    with pytest.warns(WeightsWarning):
        fit = sx.TranSAR(
            *region(0, (14, 14), rho=(0.8,)), [(y, x, 4 * w), region(2, rho=(0.8,))]
        )
    assert fit.selected == ["source 2"]


def test_every_form_of_pretrained_gives_one_fit(region):
    import spreg
    from libpysal.weights import W

    target, (y, x, w) = region(0, (5, 6)), region(1, (12, 12))
    ours = sx.ML_SARAR(y, x.iloc[:, ::-1], w, None)
    with warnings.catch_warnings(action="ignore"):
        arrays = {"y": y.to_numpy()[:, None], "x": x.to_numpy(), "w": W.from_sparse(w)}
        theirs, two_stage = spreg.ML_Lag(**arrays), spreg.GM_Lag(**arrays)
    theta = theirs.betas[1:, 0]
    named = dict(zip([*x.columns, "rho"], theta, strict=True))
    for given in ours, theirs, theirs.betas, theta, named, pd.Series(named).iloc[::-1]:
        fit = sx.TranSAR(*target, pretrained=given)
        assert_allclose(fit.betas[1:, 0], theta, atol=1e-6)
        assert np.isnan(fit.std_err[1:]).all() and "count as fixed" in str(fit.notes)
    assert_allclose(
        sx.TranSAR(*target, pretrained=two_stage).pooled.iloc[1:],
        two_stage.betas[1:, 0],
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.zeros(6), "needs 7 coefficients"),
        (np.ones(7) * 2, "stable range"),
        ([np.nan] * 7, "finite"),
        ({"x00": 1}, "Did you mean 'x0'"),
        ({"W_x0": 1, "rho": 0.2}, "'W_x0'"),
    ],
)
def test_bad_pretrained_coefficients_are_refused(region, given, message):
    with pytest.raises(InputError, match=message):
        sx.TranSAR(*region(0), pretrained=given)


def test_the_plots_show_the_table(counties):
    name = "<b>$a_%&$"
    fit = on_map(counties.replace({"STATE": {"PA": name}}))
    ax = fit.plot("sources", new_axes(pyplot=False))
    table = fit.source_table
    drawn = np.concatenate(
        [line.get_xdata() for line in ax.lines if line.get_marker() != "None"]
    )
    assert_allclose(drawn, np.sort(table["loss_difference"] / table["threshold"]))
    assert r"<b>\$a_%&\$" in [label.get_text() for label in ax.get_yticklabels()]
    ax = fit.plot("source_map", new_axes(pyplot=False), repeats=2)
    ax.figure.draw_without_rendering()
    assert len(ax.texts) == 8
    assert "sources" not in on_map(counties, detection=None).plot_kinds
