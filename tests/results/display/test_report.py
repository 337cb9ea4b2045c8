"""The HTML report and its plain reading."""

import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx
from spreg_ext.exceptions import FallbackWarning, InputError
from spreg_ext.results.display.effects import Effects
from spreg_ext.results.display.plots.style import new_axes
from spreg_ext.results.display.record import Section
from spreg_ext.results.display.report import report_html, write_report
from spreg_ext.results.display.words import reading

HOSTILE = '<b>a_%&"$x$'


class Page(HTMLParser):
    """The tags, their attributes and the text of a page."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def counties():
    return sx.datasets.turnout().query("STATE == 'GA'")


@pytest.fixture
def plain(counties, monkeypatch):
    """A fit with no plots, which are slow."""
    monkeypatch.setattr(sx.ML_SARAR, "plot_kinds", [])
    return sx.ML_SARAR.from_formula("pc_turnout ~ pc_college", counties, "queen")


def told(fit):
    return " ".join(
        s for part in reading(fit, fit.diagnostics()).values() for s in part
    )


def test_the_page_stands_alone_and_names_stay_text(counties):
    data = counties.rename(columns={"pc_college": HOSTILE, "pc_turnout": "</title>"})
    fit = sx.ML_SARAR.from_formula(f"`</title>` ~ `{HOSTILE}`", data, "queen")
    page = Page(report_html(fit))
    assert fit.finding in page.text
    assert HOSTILE in page.text
    assert f"{fit.rho:.5f}" in page.text
    assert not {"b", "script"} & {tag for tag, _ in page.tags}

    ids = {f"#{a['id']}" for _, a in page.tags if "id" in a}
    assert {a["href"] for _, a in page.tags if "href" in a} <= {"data:,", *ids}
    images = [a for _, a in page.tags if "src" in a]
    assert len(images) == len(fit.plot_kinds)
    for image in images:
        data = image["src"].removeprefix("data:image/png;base64,")
        assert base64.b64decode(data).startswith(b"\x89PNG")
        assert image["alt"].endswith(".")


def test_the_reading_tells_what_is_in_the_data(counties):
    rng = np.random.default_rng(0)
    data = counties.assign(
        share=rng.normal(0.5, 0.1, 159), coast=np.arange(159) % 2, noise=rng.random(159)
    )
    data["y"] = 20 * data["share"] - 3 * data["coast"] + rng.normal(0, 0.001, 159)
    formula = "y ~ share + coast + noise"
    text = told(sx.ML_SARAR.from_formula(formula, data, None, "queen"))
    assert "159 units" in text
    assert "A rise of 0.1 in share goes with a rise of 2 in y" in text
    assert "coast being 1 rather than 0 goes with a fall of 3 in y" in text
    assert "from zero in total: noise." in text
    assert "no clear spatial pattern" in text


def test_the_reading_splits_spillovers_and_sees_a_missed_pattern():
    tracts = sx.datasets.boston()[::3]
    fit = sx.ML_SARAR.from_formula("CMEDV ~ RM", tracts, "knn:6", None)
    direct, indirect = fit.impacts().loc["RM", ["direct", "indirect"]]
    assert f"+{direct:.3g} in the unit itself, and +{indirect:.3g} over" in told(fit)
    trend = sx.ML_SARAR.from_formula("LAT ~ CHAS", tracts, "knn:100", None)
    assert "still related" in told(trend)


def test_a_curve_is_drawn_as_it_is_told():
    tracts = sx.datasets.boston()
    fit = sx.ML_SARAR.from_formula("log(CMEDV) ~ RM + I(RM**2)", tracts, "queen", None)
    assert fit.impacts().loc["RM", "total"] < 0
    ax = Effects.of(fit.as_record()).plot(new_axes(pyplot=False))
    dots = ax.containers[-1].lines[0].get_xdata()
    for tick, dot in zip(ax.get_yticklabels(), dots, strict=True):
        assert f"{tick.get_text()} goes with a rise of {dot:.3g}%" in told(fit)


def test_the_reading_tells_both_errors_of_an_error_model():
    fit = sx.ML_SARAR.from_formula("CMEDV ~ RM", sx.datasets.boston(), None, "knn:4")
    plain, filtered = (np.sqrt(np.mean(e**2)) for e in (fit.u, fit.e_filtered))
    assert re.search(f"miss it by {plain:.3g}. .* falls to {filtered:.3g}", told(fit))


def test_a_plot_that_fails_does_not_cost_the_report(plain):
    def broken(fit, ax):
        raise ValueError("No luck.")

    with pytest.warns(FallbackWarning, match="no 'odd' plot: No luck"):
        assert plain.finding in Page(report_html(plain, plots={"odd": broken})).text


def test_writing_replaces_nothing_unasked(plain, tmp_path):
    file = tmp_path / "fit.html"
    file.write_text("mine")
    with pytest.raises(InputError, match="overwrite=True"):
        write_report(plain, file)
    assert file.read_text() == "mine"
    assert write_report(plain, str(file), overwrite=True) == file
    assert file.read_text("utf-8") == report_html(plain)
    assert list(tmp_path.iterdir()) == [file]
    with pytest.raises(InputError, match="folder that exists"):
        write_report(plain, tmp_path / "absent" / "fit.html")


def test_the_largest_residuals_are_named(counties, plain):
    worst = counties["NAME"].iloc[np.abs(plain.e_filtered).argmax()]
    text = Page(report_html(plain, label="NAME")).text
    assert text.partition("Filtered residual")[2].strip().startswith(worst)
    assert "GA (row " in Page(report_html(plain, label="STATE")).text
    with pytest.raises(InputError, match="Did you mean 'NAME'"):
        report_html(plain, label="NAMES")


def test_no_p_value_is_zero_and_long_tables_are_folded(plain):
    table = pd.DataFrame({"Probability": np.zeros(40), "S.E.": 1.0})
    page = Page(report_html(plain, sections=[Section("Long", table=table)]))
    assert page.text.count("<0.00001") >= 50
    assert not re.search(r"0\.00000|Probability|S\.E\.|W_pc_turnout", page.text)
    assert "All 40 rows" in page.text
    assert [tag for tag, _ in page.tags].count("details") == 1


def test_what_wraps_a_fit_adds_its_own_parts(plain, tmp_path):
    def line(ax):
        """A straight line."""
        ax.plot([0, 1])

    record = replace(
        plain.as_record(),
        finding=lambda: "The headline.",
        reading={"Why": ["Because."]},
        sections=lambda: [Section("Again", code="a < b")],
        plots=lambda: {"line": line, "same_line": line},
    )
    wrapper = SimpleNamespace(as_record=lambda: record)
    page = Page(write_report(wrapper, tmp_path / "a.html").read_text("utf-8"))
    for text in ("The headline.", "Because.", "a < b"):
        assert text in page.text
    assert [a["alt"] for tag, a in page.tags if tag == "img"] == ["A straight line."]
    with pytest.raises(TypeError, match="takes a fit"):
        write_report("fit", tmp_path / "b.html")


def test_labels_replace_the_names_in_all_but_the_formula(counties, plain, tmp_path):
    labels = {"pc_turnout": "Turnout", "pc_college": HOSTILE}
    page = Page(
        write_report(plain, tmp_path / "a.html", labels=labels).read_text("utf-8")
    )
    assert f"in {HOSTILE} goes with" in page.text
    assert "b" not in {tag for tag, _ in page.tags}
    assert page.text.count("pc_college") == 1
    assert HOSTILE not in Page(report_html(plain)).text
    with pytest.raises(TypeError, match="labels must be a dict"):
        write_report(plain, tmp_path / "b.html", labels=["Turnout"])


def test_a_unit_without_a_name_is_called_by_its_row(counties, monkeypatch):
    monkeypatch.setattr(sx.ML_SARAR, "plot_kinds", [])
    data = counties.assign(y=np.arange(159.0) ** 9)
    data["NAME"] = data["NAME"].mask(data["y"] == data["y"].max())
    fit = sx.ML_SARAR.from_formula("y ~ pc_college", data, None)
    assert f">(row {data.index[-1]})<" in report_html(fit, label="NAME")


def test_unit_trends_are_neither_told_nor_drawn():
    states, formula = sx.datasets.munnell(), "log(GSP) ~ log(EMP) + C(STATE):YR"
    fit = sx.ML_SARAR_FE.from_formula(
        formula, states, "queen", None, unit="STATE", time="YR"
    )
    assert list(Effects.of(fit.as_record()).table["variable"]) == ["EMP"]
    assert len(fit.plot("impacts", new_axes(pyplot=False)).get_yticks()) == 1
