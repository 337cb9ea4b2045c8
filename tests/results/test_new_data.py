"""The forms of input that `predict` takes, and those that it refuses."""

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import AlignmentError, InputError, MissingValueError


@pytest.fixture(scope="module")
def places(tracts):
    zone = np.where(
        tracts["RAD"] > 6, "inner", np.where(tracts["RAD"] > 3, "mid", "outer")
    )
    return tracts.assign(zone=zone).iloc[:200]


@pytest.fixture(scope="module")
def by_formula(places):
    formula = "scale(CMEDV) ~ scale(RM) + zone + C(CHAS)"
    return sx.ML_SARAR.from_formula(formula, places, "knn:5")


@pytest.fixture(scope="module")
def by_frame(toy):
    data = toy()
    x = pd.DataFrame(data.x, [f"u{i}" for i in range(60)], ["a", "b"])
    return sx.ML_SARAR(data.y, x, data.w, data.m), x, data


@pytest.fixture(scope="module")
def by_panel():
    states = sx.datasets.munnell()
    fit = sx.ML_SARAR_FE.from_formula(
        "log(GSP) ~ log(EMP)",
        states[states["YR"] < 1985],
        "queen",
        unit="STATE",
        time="YR",
    )
    return fit, states


def test_the_fitted_rows_in_any_form(by_frame):
    fit, x, data = by_frame
    forms = [None, x, data.x, data.x.tolist(), x[["b", "a"]].assign(note="text")]
    for form in [*forms, pd.DataFrame(data.x), x.reset_index(drop=True)]:
        assert_allclose(fit.predict(form), fit.predy_e)
        assert_allclose(fit.predict(form, data.w), fit.predy_e)
    assert_allclose(fit.predict(x[::-1]), fit.predy_e[::-1])
    assert fit.predict(x[::-1], interval=True).index.equals(x.index[::-1])


def test_renamed_columns_and_a_given_constant(by_frame):
    _, x, data = by_frame
    ones = x.assign(one=1)[["a", "one", "b"]]
    fit = sx.ML_SARAR(data.y, ones, data.w, None, name_x=["A", "ONE", "B"])
    for form in (x, ones, ones.to_numpy(), data.x, x.rename(columns=str.upper)):
        assert_allclose(fit.predict(form), fit.predy_e)


def test_wrong_columns_are_named(by_frame):
    fit, x, data = by_frame
    with pytest.raises(InputError, match="no column 'b'"):
        fit.predict(x.rename(columns={"b": "c"}))
    with pytest.raises(InputError, match="no column 'a'"):
        fit.predict(x.set_axis(["c", "d"], axis=1))
    with pytest.raises(InputError, match=r"needs the 2 columns.*got 1"):
        fit.predict(data.x[:, 0])
    with pytest.raises(InputError, match="no rows"):
        fit.predict(x[:0])


def test_another_map_needs_its_weights(by_frame, toy):
    fit, x, _ = by_frame
    other = toy(seed=1)
    for form in (x[:30], x.set_axis([f"v{i}" for i in range(60)])):
        with pytest.raises(InputError, match="Pass w"):
            fit.predict(form)
    with pytest.raises(InputError, match="m="):
        fit.predict(other.x, other.w, np.where(other.y > 0, other.y, np.nan))
    with pytest.raises(AlignmentError, match="30 units"):
        fit.predict(x[:30], other.w, m="same")


def test_the_error_matrix_is_needed_only_where_it_matters(by_frame, toy):
    fit, other = by_frame[0], toy(n=40, seed=1)
    assert_allclose(
        fit.predict(other.x, other.w), fit.predict(other.x, other.w, m=other.m)
    )


def test_an_error_model_takes_its_matrix_as_w(toy):
    old, new = toy(), toy(n=40, seed=1)
    fit = sx.ML_SARAR(old.y, old.x, None, old.m)
    y = np.where(new.y > 0, new.y, np.nan)
    assert_allclose(fit.predict(new.x, new.m, y), fit.predict(new.x, y=y, m=new.m))


def test_outcomes_are_matched_by_label(by_frame):
    fit, x, data = by_frame
    y = pd.Series(data.y, x.index).mask(x["a"] > 1)
    expected = fit.predict(x, y=y.to_numpy())
    for form in (y, y[::-1], y.dropna(), y.astype("Float64"), y.to_frame()):
        assert_allclose(fit.predict(x, y=form), expected)
    with pytest.raises(AlignmentError, match="which rows"):
        fit.predict(x.reset_index(drop=True), y=y.dropna().reset_index(drop=True))
    with pytest.raises(MissingValueError, match="infinite"):
        fit.predict(x, y=y.fillna(np.inf))
    with pytest.raises(InputError, match="formula"):
        fit.predict(x, y="data")


def test_a_formula_keeps_its_coding(by_formula, places):
    part = places[places["zone"] != "inner"]
    w = np.zeros((len(part), len(part)))
    trend = by_formula.sample.x[part.index, 0] @ by_formula.betas[:-2]
    assert_allclose(by_formula.predict(part, w), trend)
    assert_allclose(by_formula.predict(part.astype({"zone": "category"}), w), trend)
    assert_allclose(by_formula.predict(part, w, y="data"), by_formula.y[part.index])


@pytest.mark.parametrize(("column", "value"), [("zone", "moon"), ("CHAS", 7)])
def test_an_unseen_level_is_refused(column, value, by_formula, places):
    with pytest.raises(InputError, match=f"{column}.*did not see.*{value}"):
        by_formula.predict(places.assign(**{column: value}))


def test_recipes_are_built_again_on_a_new_map(by_formula, places):
    shuffled = places.sample(frac=1, random_state=0)
    expected = by_formula.predy_e[shuffled.index]
    for frame in (
        shuffled,
        shuffled.reset_index(drop=True),
        shuffled.drop(columns="geometry"),
    ):
        assert_allclose(by_formula.predict(frame), expected)
    part = places[50:]
    assert_allclose(by_formula.predict(part), by_formula.predict(part, "knn:5"))
    with pytest.raises(InputError, match="geometry"):
        by_formula.predict(part.drop(columns="geometry"))


def test_renumbered_rows_are_not_taken_for_the_fitted_map(tracts):
    fit = sx.ML_SARAR.from_formula("CMEDV ~ RM", tracts, sx.datasets.boston_weights())
    with pytest.raises(InputError, match="not the fitted map"):
        fit.predict(tracts.sort_values("RM", ignore_index=True))
    assert_allclose(fit.predict(tracts.to_crs(3857)), fit.predy_e)


def test_ids_match_rows_to_weights(by_frame):
    _, x, data = by_frame
    frame = x.assign(y=data.y).rename_axis("code").reset_index()
    graph = Graph.from_sparse(data.w, ids=list(x.index))
    fit = sx.ML_SARAR.from_formula("y ~ a + b", frame, graph, ids="code")
    backwards = frame[::-1].reset_index(drop=True)
    for w in (None, graph):
        assert_allclose(fit.predict(backwards, w), fit.predy_e[::-1])
        assert_allclose(fit.predict(x[::-1], w), fit.predy_e[::-1])
        with pytest.raises(InputError, match="'code'"):
            fit.predict(backwards.drop(columns="code"), w)


def test_gaps_are_filled_after_a_fit_that_dropped_them(places):
    gaps = places.assign(
        CMEDV=places["CMEDV"].mask(places.index % 9 == 0),
        RM=places["RM"].mask(places.index == 5),
    )
    fit = sx.ML_SARAR.from_formula("CMEDV ~ RM", gaps, "knn:6", missing="drop")
    filled = fit.predict(gaps, y="data", interval=True)
    assert filled["predicted"].notna().all()
    assert (filled["std_err"] > 0).equals(gaps["CMEDV"].isna())
    assert np.flatnonzero(np.isnan(fit.predict(gaps))).tolist() == [5]
    with pytest.raises(MissingValueError, match="'RM' in rows 5"):
        fit.predict(gaps, missing="raise")


def test_panel_rows_in_any_order(by_panel):
    fit, states = by_panel
    everything = pd.Series(fit.predict(states)[:, 0], states.index)
    assert_allclose(everything[states["YR"] < 1985], fit.predy_e[:, 0])
    last = states[states["YR"] == 1986].sample(frac=1, random_state=0)
    two = states[states["YR"] > 1984].sample(frac=1, random_state=0)
    for frame in (last, last[["STATE", "EMP"]], two):
        assert_allclose(fit.predict(frame)[:, 0], everything[frame.index])
    assert_allclose(fit.predict(last, "queen")[:, 0], everything[last.index])
    assert_allclose(
        fit.predict(last.set_index(["STATE", "YR"]))[:, 0], everything[last.index]
    )


def test_a_panel_needs_its_own_units(by_panel):
    fit, states = by_panel
    last = states[states["YR"] == 1986]
    name = last["STATE"].iloc[0]
    with pytest.raises(AlignmentError, match=f"Only in the fit: '{name}'"):
        fit.predict(last[1:])
    with pytest.raises(AlignmentError, match="Only in x: 'Atlantis'"):
        fit.predict(last.assign(STATE=last["STATE"].replace(name, "Atlantis")))
    with pytest.raises(AlignmentError, match="needs the column 'STATE'"):
        fit.predict(last.drop(columns="STATE"))


def test_a_unit_that_a_panel_left_out_gets_no_prediction(by_panel):
    states = by_panel[1]
    gaps = states.assign(GSP=states["GSP"].mask(states.index == 0))
    fit = sx.ML_SARAR_FE.from_formula(
        "log(GSP) ~ log(EMP)", gaps, "queen", unit="STATE", time="YR", missing="drop"
    )
    predicted, left_out = fit.predict(gaps), states["STATE"] == states["STATE"][0]
    assert np.isnan(predicted[left_out]).all()
    assert_allclose(predicted[~left_out], fit.predy_e)


def test_panel_arrays_stacked_wide_and_indexed(toy):
    data = toy(n=20, periods=3)
    wide_x = data.x.reshape(3, 20, 2).transpose(1, 2, 0).reshape(20, 6)
    wide_y = data.y.reshape(3, 20).T
    fit = sx.ML_SARAR_FE(wide_y, wide_x, data.w, time_effects=True)
    for x in (data.x, wide_x):
        assert_allclose(fit.predict(x), fit.predy_e)
    assert_allclose(fit.predict(wide_x, y=wide_y)[:, 0], data.y)

    index = pd.MultiIndex.from_product([[2001, 2002, 2003], range(20)]).swaplevel()
    x = pd.DataFrame(data.x, index, ["a", "b"])
    fit = sx.ML_SARAR_FE(data.y, x, data.w, time_effects=True)
    assert_allclose(fit.predict(x[20:40][::-1]), fit.predy_e[20:40][::-1])


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.parametrize("given", ["none", "matrix", "graph"])
def test_only_a_column_that_moves_with_its_row_is_a_key(toy, kind, given):
    data = toy()
    frame = pd.DataFrame(data.x, columns=["a", "b"]).assign(y=data.y)

    def ranked(rows):
        return rows.assign(rank=(rows["a"].rank() - 1).astype(int).astype(kind))

    fit = sx.ML_SARAR.from_formula("y ~ a + b", ranked(frame), data.w)
    w = {"none": None, "matrix": data.w, "graph": Graph.from_sparse(data.w)}[given]
    changed = frame.assign(a=-frame["a"])
    assert_allclose(fit.predict(ranked(changed), w), fit.predict(changed))
    backwards = ranked(frame)[::-1].reset_index(drop=True)
    assert_allclose(fit.predict(backwards), fit.predy_e[::-1])
