import pytest

from spreg_ext.exceptions import InputError
from spreg_ext.results.display.plots.style import new_axes

ODD = "<b>a_%&$x$"


@pytest.fixture(scope="module")
def fit(average, mixed):
    return average(mixed, w={ODD: mixed.w["queen"], "rook": mixed.w["rook"]})


def texts(fit, kind, **options):
    ax = fit.plot(kind, new_axes(pyplot=False), **options)
    ax.figure.draw_without_rendering()
    return [text.get_text().replace("−", "-") for text in ax.texts], ax


def test_weights_are_drawn_with_their_names(fit):
    cells, ax = texts(fit, "weights")
    assert list(map(float, cells)) == fit.model_weights.to_numpy().ravel().tolist()
    assert ax.get_yticklabels()[1].get_text() == ODD.replace("$", r"\$")


def test_overviews_start_with_the_leading_model(fit):
    cells = list(map(float, texts(fit, "estimates")[0]))
    assert cells[:5] == pytest.approx(fit.betas[:, 0], abs=0.01)
    cells = list(map(float, texts(fit, "diagnostics")[0]))
    expected = [fit.pr2, fit.aic, fit.schwarz, fit.moran]
    assert cells[:4] == pytest.approx(expected, rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "option", "column"),
    [("estimates", "term", "lam"), ("diagnostics", "measure", "moran")],
)
def test_grids_show_one_column(fit, kind, option, column):
    cells = list(map(float, texts(fit, kind, **{option: column})[0]))
    assert cells == pytest.approx(fit.candidates[column].tolist(), abs=0.01)
    with pytest.raises(InputError, match="must be one of"):
        texts(fit, kind, **{option: "other"})


@pytest.mark.parametrize("kind", ["weights", "estimates", "diagnostics"])
def test_a_single_model_can_be_drawn(average, mixed, kind):
    assert texts(average(mixed, w=mixed.w["rook"], m=None, include_none=False), kind)[0]
