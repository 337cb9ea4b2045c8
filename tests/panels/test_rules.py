"""Panels with gaps and with a past keep the rules and the methods of every model."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import DataWarning


class Case:
    def __init__(self, panel, model, kind):
        self.panel, self.kind = panel, kind
        self.option = {"unbalanced": True} if kind == "gaps" else {"dynamic": "both"}
        self.frame = panel.gapped() if kind == "gaps" else panel.draw(8, tau=0.4)
        self.model = sx.ML_SARAR_FE if model == "fit" else sx.Average_SARAR_FE
        self.refit = partial(getattr(panel, model), **self.option)
        self.fit = self.refit(self.frame)

    def weights(self, form=lambda w: w):
        both = {kind: form(self.panel.weights(kind)) for kind in ("queen", "rook")}
        return both["queen"] if self.model is sx.ML_SARAR_FE else both


@pytest.fixture(
    scope="module", params=["fit-gaps", "fit-past", "average-gaps", "average-past"]
)
def case(request, panel):
    return Case(panel, *request.param.split("-"))


def assert_same(found, expected):
    assert_allclose(found.betas, expected.betas, rtol=1e-5, atol=1e-7)
    assert_allclose(found.std_err, expected.std_err, rtol=1e-5, atol=1e-7)


def test_row_order(case):
    shuffled = case.frame.sample(frac=1, random_state=0)
    found = case.refit(shuffled)
    assert_same(found, case.fit)
    rows = found.to_frame()
    assert rows.index.equals(shuffled.index[shuffled.index.isin(rows.index)])
    assert_allclose(rows["fitted"].sort_index(), case.fit.predy[:, 0], atol=1e-5)
    predicted = case.fit.predict(shuffled, interval=True).loc[rows.index, "predicted"]
    assert_allclose(predicted, rows["reduced"], atol=1e-5)


def test_units_and_origin(case):
    found = case.refit(case.frame.eval("y = 1e5 * y + 3e6").eval("a = 1e-4 * a - 2"))
    assert_allclose(found.z_stat, case.fit.z_stat, rtol=1e-4, atol=1e-6)
    assert_allclose(found.u, 1e5 * case.fit.u, atol=1)


def test_ids_in_another_column(case):
    names = {code: f"n{7 * i % 30:02d}" for i, code in enumerate(case.panel.codes)}
    frame = case.frame.assign(name=case.frame["code"].map(names))
    frame = frame.sort_values(["year", "name"])
    for ids in (None, "code"):
        found = case.refit(frame, unit="name", ids=ids)
        assert_same(found, case.fit)
        predicted = found.predict(frame, interval=True)["predicted"].dropna()
        assert_allclose(predicted, found.predy_e[:, 0])


@pytest.mark.parametrize("levels", [["code", "year"], ["year", "code"]])
def test_an_index_of_units_and_periods(case, levels):
    frame = case.frame.set_index(levels)
    found = case.model(frame["y"], frame[["a", "b"]], case.weights(), **case.option)
    assert_same(found, case.fit)
    assert_allclose(found.predict(frame), case.fit.predict(case.frame), atol=1e-5)


def test_weights_without_ids_and_recipes(case):
    assert_same(case.refit(case.frame, case.weights(np.asarray)), case.fit)
    recipes = "queen" if case.model is sx.ML_SARAR_FE else ["queen", "rook"]
    assert_same(case.refit(case.panel.on_map(case.frame), recipes), case.fit)


def test_polars(case):
    table = pytest.importorskip("polars").DataFrame(
        case.frame.iloc[:, ::-1].to_dict("list")
    )
    assert_same(case.refit(table), case.fit)
    assert_allclose(case.fit.predict(table), case.fit.predict(case.frame))


@pytest.mark.parametrize("option", ["missing", "islands"])
def test_a_dropped_unit(case, option):
    gone = (case.frame["code"] == "u09").to_numpy()

    def without(w, keep=False):
        links = w.drop(index="u09", columns="u09")
        links = links.div(links.sum(axis=1), axis=0)
        return links.reindex_like(w).fillna(0) if keep else links

    frame, w = case.frame, case.weights(partial(without, keep=True))
    if option == "missing":
        frame, w = frame.assign(b=frame["b"].mask(gone)), case.weights()
    found = case.refit(frame, w, **{option: "drop"})
    expected = case.refit(frame[~gone], case.weights(without))
    assert_same(found, expected)
    for predicted in (found.predict(frame), found.predict(frame, w)):
        assert np.isnan(predicted[gone]).all()
        assert_allclose(predicted[~gone], expected.predict(frame[~gone]), atol=1e-5)
    assert_allclose(*(found.diagnostics(v)["statistic"] for v in (w, None)))


def test_lag_in_a_formula(case):
    whole = case.panel.draw(8, tau=0.4)
    whole = whole.assign(a=whole["a"].where(whole.index.isin(case.frame.index)))
    frame = whole.assign(before=whole.groupby("code")["a"].shift()).loc[
        case.frame.index
    ]
    with warnings.catch_warnings(action="ignore", category=sx.exceptions.IslandWarning):
        found = case.refit(frame, formula="y ~ a + lag(a)")
        assert_same(found, case.refit(frame, formula="y ~ a + before"))


def test_a_code_for_no_data_is_noticed(case):
    frame = case.frame.assign(
        a=case.frame["a"].mask(case.frame.index == 50, -666666666)
    )
    with pytest.warns(DataWarning, match="666"):
        case.refit(frame)


@pytest.mark.parametrize("robust", ["white", "cluster", "hac", "spatial"])
def test_robust_errors_leave_the_estimates(case, robust):
    found = case.refit(case.panel.on_map(case.frame), robust=robust)
    assert_allclose(found.betas, case.fit.betas)
    ratios = found.std_err[:2] / case.fit.std_err[:2]
    assert np.all((ratios != 1) & (ratios > 0.5) & (ratios < 1.6))


def test_the_series(case):
    found = case.refit(case.frame, method="series")
    assert (found.method, case.fit.method) == ("series", "sparse")
    assert np.all(np.abs(found.betas - case.fit.betas)[:, 0] <= 0.05 * found.std_err)


def test_pickling(case):
    copy = pickle.loads(pickle.dumps(case.fit))
    assert copy.summary == case.fit.summary
    assert_allclose(copy.predict(case.frame), case.fit.predict(case.frame))


def test_cross_validation_and_comparison(case):
    held = case.fit.cross_validate(4)
    assert held.index.equals(case.fit.to_frame().index)
    assert 0.8 < held.eval("(observed - predicted) / std_err").std() < 1.3
    table = sx.compare({"this": case.fit, "static": case.panel.fit(case.panel.draw())})
    assert "cannot be compared" in table.notes[0]
    assert ("tau (y(t-1))" in table.index) == (case.kind == "past")


@pytest.mark.parametrize("kind", ["gaps", "past"])
def test_plots_and_report(panel, kind, tmp_path):
    case = Case(panel, "fit", kind)
    fit = case.refit(panel.on_map(case.frame))
    moran = fit.diagnostics()["statistic"][0]
    title = fit.plot("moran", Figure().add_subplot()).get_title()
    assert title.replace("−", "-") == f"Moran's I = {moran:.3f}"
    page = sx.write_report(fit, tmp_path / "panel.html").read_text("utf-8")
    assert ("taken not to exist" if kind == "gaps" else "Long-run impacts") in page
