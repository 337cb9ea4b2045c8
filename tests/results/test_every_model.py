"""What every class of model must offer, with names that could break the output."""

import io
import pickle
from html.parser import HTMLParser

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import spreg_ext as sx
from spreg_ext.results.display.plots.style import new_axes
from spreg_ext.simulate.lattices import lattice

NAME, MATHS, OUTCOME = "<b>a_%&", r"$\oops$", "<i>$y^$"
COLUMNS = [NAME, MATHS, "c", "d", "e"]
SIDE, N = 9, 81
QUEEN, ROWS = lattice(SIDE, SIDE), lattice(SIDE, SIDE, "horizontal")
MENU = {"<u>$_$": QUEEN, "rows": ROWS}


def draw(seed, periods=1):
    random = np.random.default_rng(seed)
    x = random.normal(size=(periods, N, 5))
    shocks = (x @ [2, -1, 0, 0, 0]).T + random.normal(size=(N, periods))
    y = np.linalg.solve(np.eye(N) - 0.3 * (QUEEN + ROWS).toarray(), shocks)
    down, across = np.divmod(np.tile(np.arange(N), periods), SIDE)
    cells = shapely.box(across, down, across + 1, down + 1)
    index = pd.Index([f"u{i:02}" for i in range(N)] * periods)
    frame = gpd.GeoDataFrame(x.reshape(-1, 5), index, COLUMNS, geometry=cells, crs=3857)
    return pd.Series(y.ravel("F"), index, name=OUTCOME), frame


def sources(w):
    return {name: (*draw(seed), w) for seed, name in enumerate(["<s>$^$", "two"], 1)}


MODELS = {
    "ML_SARAR": (1, QUEEN, lambda *d: sx.ML_SARAR(*d, slx_lags=1)),
    "ML_SARAR_FE": (3, QUEEN, sx.ML_SARAR_FE),
    "Average_SARAR": (1, MENU, lambda *d: sx.Average_SARAR(*d, criterion="mallows")),
    "Average_SARAR_FE": (3, MENU, sx.Average_SARAR_FE),
    "Shrinkage_Error": (1, QUEEN, lambda *d: sx.Shrinkage_Error(*d, ["c", "d", "e"])),
    "Shrinkage_Lag": (1, QUEEN, lambda *d: sx.Shrinkage_Lag(*d, ["c", "d", "e"])),
    "Lasso_Lag": (1, QUEEN, sx.Lasso_Lag),
    "TranSAR": (1, QUEEN, lambda y, x, w: sx.TranSAR(y, x, w, sources(w))),
    "TranSAR, two lags": (
        1,
        [QUEEN, ROWS],
        lambda y, x, w: sx.TranSAR(y, x, w, sources(w)),
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    periods, w, model = MODELS[request.param]
    y, x = draw(0, periods)
    return model(y, x, w), y, x, w


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text(case):
    fit = case[0]
    for shown in (fit, sx.compare({OUTCOME: fit})):
        page = Page(shown._repr_html_())
        assert {NAME, MATHS, OUTCOME} <= set(page.texts)
        assert not page.tags & {"b", "i", "u", "s"}
        assert r"\textless{}b\textgreater{}a\_\%\& &" in shown.to_latex()
        assert r"\$\textbackslash{}oops\$ &" in shown.to_latex()
    assert NAME in fit.summary


def test_pickling_keeps_every_result(case):
    fit = case[0]
    # Used first, so that anything it caches has to be pickled too.
    before = (
        fit.impacts(),
        fit.predict(interval=True),
        fit.diagnostics(),
        fit.to_frame(),
    )
    copy = pickle.loads(pickle.dumps(fit))
    after = (
        copy.impacts(),
        copy.predict(interval=True),
        copy.diagnostics(),
        copy.to_frame(),
    )
    for pair in zip(before, after, strict=True):
        assert_frame_equal(*pair)
    assert copy.summary == fit.summary


def test_impacts_are_the_changes_in_the_predictions(case):
    fit, _, x, _ = case
    table = fit.impacts()
    assert list(table.index) == COLUMNS
    change = fit.predict(x.assign(**{NAME: x[NAME] + 1})) - fit.predy_e
    row = table.loc[NAME]
    assert change.mean() == pytest.approx(row["total"])
    assert row["direct"] + row["indirect"] == pytest.approx(row["total"])
    assert row["total_lower"] < row["total"] < row["total_upper"]
    assert row["direct_se"] > 0


def test_prediction(case):
    fit, y, x, w = case
    assert_allclose(fit.predict(), fit.predy_e)
    assert_allclose(fit.predict(x, w), fit.predy_e)
    hidden = np.arange(len(y)) % 4 == 0
    table = fit.predict(x, w, y.mask(hidden), interval=True)
    errors = [
        np.square(y - p)[hidden].mean() for p in (table["predicted"], fit.predy_e[:, 0])
    ]
    assert errors[0] < errors[1]
    assert (
        y[hidden].between(table["lower"][hidden], table["upper"][hidden]).mean() > 0.8
    )


def test_prediction_on_a_new_map(case):
    fit, _, _, w = case
    queen, rows = lattice(5, 6), lattice(5, 6, "horizontal")
    x = np.random.default_rng(0).normal(size=(30, 5))
    if fit.effects != "none":
        with pytest.raises(sx.exceptions.AlignmentError, match="effects it estimated"):
            fit.predict(x)
        return
    matrices = {
        k: queen if m.csr.nnz == QUEEN.nnz else rows
        for k, m in fit.sample.matrices.items()
    }
    expected = 0
    for c in fit.components:
        lagged = [matrices[c.durbin.matrix] @ x] if c.durbin else []
        lag = sum(rho * matrices[key].toarray() for key, rho in c.lags.items())
        trend = np.column_stack([np.ones(30), x, *lagged]) @ c.beta
        expected += c.weight * np.linalg.solve(np.eye(30) - lag, trend)
    forms = [queen] if w is QUEEN else [[queen, rows]]
    forms += [{"rows": rows, "<u>$_$": queen}] * (w is MENU)
    for form in forms:
        assert_allclose(fit.predict(x, form)[:, 0], expected)


def test_diagnostics_and_frame(case):
    fit, y, x, _ = case
    tests = fit.diagnostics()
    assert tests["p_value"].between(0, 1).all()
    for name in ("Moran", "Breusch-Pagan", "Jarque-Bera"):
        assert tests["test"].str.startswith(name).any()
    frame = fit.to_frame()
    assert frame.geometry.equals(x.geometry)
    assert frame.crs == x.crs
    assert_allclose(frame["fitted"] + frame["residuals"], y)


def test_every_common_plot_draws(case):
    fit = case[0]
    common = sx.ML_SARAR._plots(fit)
    assert set(common) - set(fit.plot_kinds) <= {"impacts"}
    for kind in set(common) & set(fit.plot_kinds):
        ax = new_axes(pyplot=False)
        assert fit.plot(kind, ax=ax) is ax
        ax.figure.set_layout_engine("none")
        picture = io.StringIO()
        with plt.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(picture, format="svg")
        texts = Page(picture.getvalue()).texts
        assert kind == "moran" or any(OUTCOME in text for text in texts)
        assert kind not in ("coefficients", "impacts") or {NAME, MATHS} <= set(texts)
