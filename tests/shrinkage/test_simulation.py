import numpy as np
import pytest

import spreg_ext as sx
from spreg_ext.exceptions import InputError
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.simulate import lattice, shrinkage_design


def test_the_design_has_the_stated_law(term):
    d = shrinkage_design(10_000, p1=2, p2=3, delta=2, correlation=0.6, model=term)
    u = d.y - d.rho * (d.w @ d.y) - d.x @ [1, 1, 2, 0, 0]
    e = u - d.lam * (d.w @ u)
    assert {"lag": d.rho, "error": d.lam}[term] == d.rho + d.lam == 0.9
    assert np.cov(d.x.T)[0] == pytest.approx(0.6 ** np.arange(5), abs=0.04)
    assert (e.var(), e @ (d.w @ e) / len(e)) == pytest.approx((1, 0), abs=0.04)


@pytest.mark.parametrize(
    "options", [{"n": 50}, {"p2": 0}, {"correlation": 1}, {"model": "sac"}]
)
def test_a_bad_design_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        shrinkage_design(**options)


@pytest.mark.parametrize(("delta", "least"), [(0, 2.5), (1, 1.2)])
def test_the_default_beats_ml_and_its_intervals_cover(delta, least):
    rng, w = np.random.default_rng(2024), SpatialMatrix(lattice(10, 10))
    losses, covered = [], []
    for _ in range(80):
        d = shrinkage_design(delta=delta, seed=rng)
        fit = sx.Shrinkage_Error(d.y, d.x, w, d.nuisance, method="sparse")
        errors = fit.estimates[["ml", "positive_stein"]].to_numpy()[1:-1].T - d.beta
        losses.append(np.sum(errors[:, :5] ** 2, axis=1))
        covered.append(np.abs(errors[1]) < 1.96 * fit.std_err[1:-1])
    ml, default = np.mean(losses, axis=0)
    assert ml / default > least
    assert np.mean(covered, axis=0).min() > 0.9
