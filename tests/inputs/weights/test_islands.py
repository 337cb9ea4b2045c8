"""Islands: attaching them, and what their absence means for levels and predictions."""

import numpy as np
import pytest
from libpysal import weights
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError, IslandWarning

FORMULA = "CMEDV ~ RM"


@pytest.fixture
def offshore():
    """Tracts with an outcome far from zero, two of them moved out to sea."""
    tracts = sx.datasets.boston()[:120].to_crs(32619).eval("CMEDV = CMEDV + 200")
    tracts = tracts.drop(
        weights.Queen.from_dataframe(
            tracts, use_index=True, silence_warnings=True
        ).islands
    )
    tracts = tracts.reset_index(drop=True)
    for row, east in ((10, 9e4), (60, -9e4)):
        tracts.loc[[row], "geometry"] = tracts.geometry[[row]].translate(east, 0)
    return tracts


def lag(frame, w="queen", formula=FORMULA, **options):
    return sx.ML_SARAR.from_formula(formula, frame, w, None, method="sparse", **options)


@pytest.mark.filterwarnings("ignore:.*not row-standardised")
@pytest.mark.parametrize("transform", ["r", "b"])
def test_attaching_against_libpysal(offshore, transform):
    options = {"use_index": False, "silence_warnings": True}
    queen = weights.Queen.from_dataframe(offshore, **options)
    expected = weights.attach_islands(
        queen,
        weights.KNN.from_dataframe(offshore, k=1, silence_warnings=True),
        silence_warnings=True,
    )
    queen.transform = expected.transform = transform
    found = lag(offshore, queen, islands="attach").sample.matrices["w"]
    assert_allclose(found.csr.toarray(), expected.full()[0])
    with pytest.raises(InputError, match="needs a map"):
        lag(offshore.drop(columns="geometry"), queen, islands="attach")


def test_the_warning_gives_rho_with_and_without(offshore):
    with pytest.warns(IslandWarning) as caught:
        fit = lag(offshore)
    text = str(caught[0].message)
    assert f"{fit.rho:.2f} with them" in text
    without = float(text.split("about ")[1][:4])
    assert without == pytest.approx(lag(offshore, islands="drop").rho, abs=0.06)


def test_a_level_of_the_islands_alone_gets_no_coefficient(offshore):
    kind = np.where(offshore.index % 2, "p", "q").astype(object)
    kind[[10, 60]] = "isle"
    frame = offshore.assign(kind=kind)
    fit = lag(frame, formula=f"{FORMULA} + kind", islands="drop")
    assert fit.name_x[:3] == ["CONSTANT", "RM", "kind[T.q]"]
    assert_allclose(fit.predict(frame)[fit.sample.kept], fit.predy_e)


def test_new_islands_in_a_prediction(offshore):
    fit = lag(offshore, islands="drop").sample.table.data
    fit = lag(fit)
    with pytest.warns(IslandWarning, match="lack any share"):
        kept = fit.predict(offshore)
    assert fit.predict(offshore, islands="attach")[10] > kept[10] + 20
    assert np.isnan(fit.predict(offshore, islands="drop")[[10, 60]]).all()
