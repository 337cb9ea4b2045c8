"""Fits without a spatial term that still have weights, and the words of a finding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.simulate import lattice

ROOK = lattice(8, 8, "rook")


@pytest.mark.parametrize("terms", [(0, 0), (1, 0), (0, 1)])
def test_slx_w_equals_lagging_by_hand(terms, town):
    weights, x = [town.w if has else None for has in terms], town.x.to_numpy()
    fit = sx.ML_SARAR(town.y, x, *weights, slx_lags=1, slx_w=ROOK)
    by_hand = sx.ML_SARAR(town.y, np.hstack([x, ROOK @ x]), *weights)
    assert_allclose(fit.betas, by_hand.betas, rtol=1e-6)
    assert_allclose(fit.vm, by_hand.vm, rtol=1e-5)
    change = fit.predict(x + np.array([1, 0])) - fit.predict()
    assert fit.impacts()["total"].iloc[0] == pytest.approx(change.mean())


def test_slx_w_in_a_panel_and_on_a_new_map(town):
    y, x = np.split(np.random.default_rng(0).normal(size=(64, 6)), 2, axis=1)
    fit = sx.ML_SARAR_FE(y, x, None, slx_lags=1, slx_w=ROOK, time_effects=True)
    by_hand = sx.ML_SARAR_FE(y, np.hstack([x, ROOK @ x]), None, time_effects=True)
    assert_allclose(fit.z_stat, by_hand.z_stat)
    fit = sx.ML_SARAR(town.y, town.x, None, slx_lags=1, slx_w=ROOK, test_w=town.w)
    new, w = town.x.to_numpy()[:9], lattice(3, 3)
    expected = np.column_stack([np.ones(9), new, w @ new]) @ fit.betas
    assert_allclose(fit.predict(new, w), expected)


def test_slx_w_needs_lags(town):
    with pytest.raises(InputError, match="slx_w has no effect"):
        sx.ML_SARAR(town.y, town.x, None, slx_w=ROOK)


def test_test_w_reaches_the_diagnostics_and_the_finding(town):
    plain = sx.ML_SARAR(town.y, town.x, None)
    fit = sx.ML_SARAR(town.y, town.x, None, test_w=town.w)
    assert_allclose(fit.betas, plain.betas)
    assert fit.diagnostics().equals(plain.diagnostics(town.w))
    assert "dependence that the model misses" in fit.finding


def test_a_finding_does_not_deny_what_the_joint_test_finds():
    rng, w = np.random.default_rng(1), lattice(12, 12)
    y = np.linalg.solve(np.eye(144) - 0.35 * w, rng.normal(size=144))
    y = np.linalg.solve(np.eye(144) - 0.35 * w, y)
    fit = sx.ML_SARAR(y, rng.normal(size=144), w)
    assert fit.output["prob"].iloc[-2:].min() > 0.05
    assert "shows clear dependence on its neighbours (joint test" in fit.finding
