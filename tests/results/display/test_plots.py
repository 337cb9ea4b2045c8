import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.results.display.plots import charts, style


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit(toy):
    data = toy()
    return sx.ML_SARAR(data.y, data.x, data.w, data.m)


def test_bars_span_the_intervals(fit):
    def spans(ax, series):
        return [segment[:, 0] for segment in ax.containers[series][2][0].get_segments()]

    ends = fit.betas + np.outer(fit.std_err, [-1.644854, 1.644854])
    assert_allclose(spans(fit.plot(level=0.9, constant=True), 0), ends, atol=1e-6)
    totals = fit.impacts()[["total_lower", "total_upper"]]
    assert_allclose(spans(fit.plot("impacts", standardize=False), 2), totals)


def test_the_moran_plot_shows_the_lag(fit):
    ax = fit.plot("moran", weights="m")
    e, lagged = np.asarray(ax.collections[0].get_offsets()).T
    assert_allclose(e, fit.e_filtered[:, 0] - fit.e_filtered.mean())
    assert_allclose(lagged, fit.sample.matrices["m"].csr @ e)


def test_a_panel_map_colours_each_unit_in_its_period():
    states = sx.datasets.munnell().sample(frac=1, random_state=0)
    states = states.set_geometry(states.geometry.representative_point())
    fit = sx.ML_SARAR_FE.from_formula(
        "log(GSP) ~ log(EMP)", states, "knn:3", unit="STATE", time="YR"
    )
    ax = fit.plot("fitted_map", period=1975)
    brightest = ax.collections[0].get_facecolors()[:, 1].argmax()
    largest = fit.to_frame().query("YR == 1975").nlargest(1, "fitted").geometry.iloc[0]
    assert_allclose(ax.collections[0].get_offsets()[brightest], largest.coords[0])
    assert ax.get_title().endswith("1975")
    with pytest.raises(InputError, match="period"):
        fit.plot("fitted_map", period=1900)


def test_a_plot_that_cannot_be_drawn_says_why(fit, toy):
    data = toy()
    plain = sx.ML_SARAR(data.y, data.x, None)
    assert plain.plot_kinds == ["coefficients", "fitted", "residuals"]
    reasons = {
        "moran": "without weights",
        "impacts": "lag",
        "fitted_map": "geometry",
        "pie": "one of",
    }
    for kind, reason in reasons.items():
        with pytest.raises(InputError, match=reason):
            plain.plot(kind)
    with pytest.raises(TypeError, match="Did you mean 'level'"):
        fit.plot(levle=0.9)
    with pytest.raises(InputError, match="level"):
        fit.plot(level=90)
    assert not plt.get_fignums()


def test_only_our_own_figures_are_resized():
    names, theirs = [f"source {i}" for i in range(50)], plt.figure(figsize=(3, 2))
    charts.dot_intervals(theirs.add_subplot(), names, np.arange(50))
    ours = charts.dot_intervals(style.new_axes(), names, np.arange(50)).figure
    assert (theirs.get_figheight(), ours.get_figheight() > 10) == (2, True)


def test_long_names_stay_apart():
    short = style.labels(
        [f"{'a' * 40}{i}{'z' * 40}" for i in range(3)] + ["two\nlines"]
    )
    assert len(set(short)) == 4
    assert max(map(len, short)) <= 36
    assert short[-1] == "two lines"


def test_a_heat_map_writes_its_numbers():
    table = pd.DataFrame([[-0.5, np.nan]], ["$a^$"], ["b", "c"])
    ax = charts.heat_map(style.new_axes(), table, diverging=True)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == ["−0.50"]
    assert ax.images[0].get_clim() == (-0.5, 0.5)


def test_standardised_coefficients_have_no_units(toy):
    def ends(y, x):
        fit = sx.ML_SARAR(y, x, data.w, None, slx_lags=1)
        return fit.plot(standardize=True).containers[0][2][0].get_segments()

    data = toy()
    scaled = ends(50 * data.y, data.x * [1e4, 0.01])
    assert_allclose(scaled, ends(data.y, data.x), atol=1e-5)


def test_robust_errors_reach_the_plot_and_the_tables(toy):
    data = toy()
    groups = np.arange(data.n) % 12
    fit = sx.ML_SARAR(data.y, data.x, data.w, None, robust="cluster", cluster=groups)
    bars = fit.plot(constant=True).containers[0][2][0].get_segments()
    assert_allclose(np.ptp(bars, axis=1)[:, 0], 2 * 2.200985 * fit.std_err, rtol=1e-6)
    assert "t-Statistic" in fit.summary
    assert "<0.00001" in fit.summary
    assert "& t &" in fit.to_latex()
    for text in (fit.summary, fit.to_latex(), fit._repr_html_()):
        assert "12 clusters" in " ".join(text.split())
