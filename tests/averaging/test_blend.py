import numpy as np
import pytest

import spreg_ext as sx
from spreg_ext.averaging import blend
from spreg_ext.averaging.measures import jacobian
from spreg_ext.kernels.arrays import remove_effects
from spreg_ext.simulate import averaging_design


@pytest.mark.parametrize("time_effects", [False, True])
def test_is_the_maximum_of_the_dense_likelihood(average, dense, mixed, time_effects):
    fit = average(mixed, time_effects=time_effects)
    (component,) = fit.components
    values, logll = dense(mixed, time_effects).maximum(component.lags, component.errors)
    assert fit.blend_shares["estimate"].to_numpy() == pytest.approx(values, abs=1e-5)
    assert fit.logll == pytest.approx(logll, abs=1e-6)
    assert fit.model_weights.loc["blend", "blend"] == 1
    assert fit.candidates["schwarz"].idxmin() == ("blend", "blend")
    count = (64 - time_effects) * 3
    assert fit.schwarz == pytest.approx(-2 * logll + np.log(count) * (3 + len(values)))


def test_reports_its_shares_and_sums(average, mixed):
    fit = average(mixed)
    shares, vm = fit.blend_shares, fit.models["blend", "blend"].vm
    assert shares.loc["lag"].loc[["queen", "rook"], "share"].tolist() == pytest.approx(
        [0.5, 0.5], abs=0.15
    )
    lags = slice(3, 3 + len(shares.loc["lag"]))
    assert fit.rho == pytest.approx(shares.loc["lag"]["estimate"].sum())
    assert fit.std_err[3] == pytest.approx(vm[lags, lags].sum() ** 0.5)
    assert "a blend of" in fit.finding
    assert "error: vertical" in fit.summary


def test_jacobian_matches_finite_differences(average, mixed):
    fit = average(mixed, include_none=False)
    slope = jacobian(fit._fitter, fit.models.estimates["blend", "blend"])
    step = np.random.default_rng(0).normal(0, 1e-3, (64, 4))
    up, down = (
        average(mixed, y=mixed.y + d.T.ravel(), include_none=False).predy_e
        for d in (step, -step)
    )
    moved = remove_effects((up - down).reshape(4, 64).T / 2)
    expected = slope.left @ np.tensordot(step, slope.right)
    assert np.abs(moved - expected).max() < 1e-3 * np.abs(expected).max()
    df = fit.candidates.loc[("blend", "blend"), "df"]
    assert df == pytest.approx(np.sum(slope.left * slope.right))


def test_is_named_only_on_the_side_that_mixes(average):
    fit = average(averaging_design("sem_mixed", 225, 8))
    assert fit.model_weights.loc["none", "blend"] == 1
    assert list(fit.model_weights.index) == ["none"]


def test_follows_a_negative_dependence(average):
    errors = {"vertical": -0.3, "horizontal": -0.3}
    fit = average(averaging_design("mixed", 225, sigma=0.5, errors=errors))
    found = fit.blend_shares.loc["error"]["estimate"]
    assert found[list(errors)].tolist() == pytest.approx([-0.3, -0.3], abs=0.08)
    assert fit.rho == pytest.approx(0.5, abs=0.05)


def test_does_not_depend_on_units_or_on_copies(average, mixed):
    shares = average(mixed).blend_shares
    w = {**mixed.w, "rook again": mixed.w["rook"].copy()}
    other = average(mixed, y=-1e4 * mixed.y, x=mixed.x * [1e-3, 1, 1e5], w=w)
    assert other.blend_shares.index.equals(shares.index)
    assert other.blend_shares.to_numpy() == pytest.approx(shares.to_numpy(), rel=1e-6)


@pytest.mark.parametrize("options", [{"blend": False}, {"criterion": "mallows"}])
def test_is_tried_only_by_the_default(average, mixed, options):
    fit = average(mixed, **options)
    assert fit.blend_shares is None
    assert fit.model_weights.shape == (4, 4)


def test_recovers_the_truth_on_a_large_map(average):
    draw = averaging_design("mixed", 1225, 4)
    shares = average(draw, include_none=False).blend_shares.droplevel("term")
    truth = {**draw.lags, **draw.errors}
    apart = (shares["estimate"] - [truth.get(name, 0) for name in shares.index]).abs()
    assert set(truth) <= set(shares.index)
    assert (apart < 3 * shares["std_err"]).all()
    assert shares["std_err"].max() < 0.04


def test_says_which_matrices_were_too_costly(average, mixed, monkeypatch):
    monkeypatch.setattr(blend, "can_be_mixed", lambda matrices: len(matrices) < 2)
    fit = average(mixed)
    assert fit.blend_shares is None
    assert "did not try" in " ".join(fit.notes)


def test_mixes_matrices_of_different_scales(average, mixed):
    shares = average(mixed).blend_shares["estimate"]
    with pytest.warns(sx.exceptions.WeightsWarning):
        fit = average(mixed, w={**mixed.w, "rook": 1000 * mixed.w["rook"]})
    found = fit.blend_shares["estimate"]
    assert 1000 * found["lag", "rook"] == pytest.approx(shares["lag", "rook"], rel=1e-5)
    assert "different scales" in " ".join(fit.notes)


def test_keeps_a_term_that_every_candidate_has(average):
    draw = averaging_design("sar_mixed", 225, sigma=0.5)
    m = averaging_design(n=225).m
    assert average(draw, m=m).model_weights.loc["blend", "none"] == 1
    assert "none" not in average(draw, m=m, include_none=False).model_weights
