"""`analyze` on counts and on yes-or-no outcomes."""

import numpy as np
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError, find_note

FORMULA, WEIGHTS = "SID74 ~ nonwhite", ["queen", "knn:3"]


@pytest.fixture(scope="module")
def nc():
    nc = sx.datasets.nc_sids().eval("nonwhite = NWBIR74 / BIR74")
    return nc.assign(many=1 * (nc["SID74"] > 0.002 * nc["BIR74"]))


@pytest.fixture(scope="module")
def data(nc):
    gaps = {"SID74": nc.index < 3, "nonwhite": nc.index == 50}
    return nc.assign(**{name: nc[name].mask(rows) for name, rows in gaps.items()})


@pytest.fixture(scope="module")
def result(data):
    return sx.analyze(FORMULA, data, WEIGHTS, exposure="BIR74")


def test_an_exposure_means_poisson_and_the_call_repeats_the_fit(result, data):
    assert "Poisson count, with BIR74 as its exposure" in result.choices[0]
    again = eval(result.call, {"sx": sx, "data": data})
    assert again.robust == "spatial" and again.name_x[2] == "W_nonwhite"
    row = result.effects.loc["nonwhite"]
    assert_allclose(row[["direct", "spillover"]], again.betas[1:3, 0])
    assert_allclose(row[["ratio", "ratio_upper"]], np.exp(row[["effect", "upper"]]))
    assert "% in the rate of SID74" in result.finding


def test_the_frame_has_every_row_with_rates_and_predictions(result, data):
    frame = result.to_frame()
    assert frame.index.equals(data.index)
    assert frame["predicted"].dropna().index.tolist() == [0, 1, 2]
    assert frame.index[frame["rate"].isna()].tolist() == [50]
    assert_allclose(frame["rate"] * data["BIR74"], frame["fitted"])
    assert (frame.loc[:2, ["lower", "upper"]] % 1 == 0).all(axis=None)


def test_other_errors_keep_the_estimates(result):
    other = result.with_errors("white")
    assert other.effects["effect"].equals(result.effects["effect"])
    assert other.effects["upper"].lt(result.effects["upper"]).all()
    assert "robust='white'" in other.call and other.notes == result.notes


def test_it_is_saved_whole(result, data, tmp_path):
    result.save(tmp_path / "model.spx")
    again = sx.load(tmp_path / "model.spx")
    assert again.summary == result.summary
    assert again.predict_at(data[:4]).equals(result.predict_at(data[:4]))


def test_zero_or_one_means_binomial_unless_told_otherwise(nc):
    result = sx.analyze("many ~ nonwhite", nc, "queen")
    assert result.fit.family == "binomial" and "taken as binomial" in result.summary
    assert result.predict().min() > 0 and result.predict().max() < 1
    assert (result.table["cv_log_loss"] < np.log(2)).all()
    for options in {"family": "gaussian"}, {"effects": "bic"}:
        linear = sx.analyze("many ~ nonwhite", nc, "queen", **options)
        assert find_note(linear.notes, "binary_outcome")


def test_lags_that_separate_are_left_out(nc):

    w = Graph.build_contiguity(nc, rook=False).transform("R")
    spot = 1.0 * (nc.index == 0)
    data = nc.assign(spot=spot, SID74=nc["SID74"].mask(w.lag(spot) > 0, 0))
    result = sx.analyze("SID74 ~ spot", data, w, exposure="BIR74")
    assert "W_spot" in find_note(result.notes, "no_spillovers")
    assert np.isnan(result.effects.loc["spot", "spillover"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gaussian"}, "are for counts"),
        ({"group": "many", "target": 1}, "group= is for linear models"),
        ({"effects": "bic"}, "effects= is for linear models"),
        ({"sample_weight": "BIR74"}, "sample_weight= is for linear models"),
    ],
)
def test_what_only_linear_models_take_is_refused(nc, options, message):
    with pytest.raises(InputError, match=message):
        sx.analyze(FORMULA, nc, "queen", exposure="BIR74", **options)
