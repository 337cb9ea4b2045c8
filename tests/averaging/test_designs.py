import numpy as np
import pytest

from spreg_ext.exceptions import InputError
from spreg_ext.simulate import averaging_design
from spreg_ext.simulate.averaging import SETTINGS


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_true_filters_recover_the_innovations(setting):
    draw = averaging_design(setting, 100, 40, sigma=0.5)
    matrices = {**draw.w, **draw.m}
    s, r = (
        np.eye(100) - sum(value * matrices[name].toarray() for name, value in t.items())
        for t in (draw.lags, draw.errors)
    )
    assert draw.mean.reshape(40, 100) @ s.T == pytest.approx(
        (draw.x @ draw.beta).reshape(40, 100)
    )
    e = (draw.y - draw.mean).reshape(40, 100) @ (r @ s).T
    assert e.var(axis=0, ddof=1).mean() == pytest.approx(0.25, rel=0.08)
    for w in matrices.values():
        assert w.sum(axis=1) == pytest.approx(np.ones(100))
        assert not w.diagonal().any()


def test_the_seed_decides_the_draw():
    first, again, other = (averaging_design("irregular", seed=s) for s in (1, 1, 2))
    assert np.array_equal(first.y, again.y)
    assert not np.array_equal(first.y, other.y)


def test_loss_ignores_the_unit_effects():
    draw = averaging_design(n=9, periods=2)
    assert draw.loss(draw.mean + np.tile(np.arange(9), 2)) == pytest.approx(0)
    assert draw.loss(draw.mean + np.repeat([1, -1], 9)) == pytest.approx(18)


@pytest.mark.parametrize(
    "options",
    [
        {"setting": "other"},
        {"n": 50},
        {"sigma": 0},
        {"lags": {"king": 0.2}},
        {"errors": {"rook": 0.6, "queen": 0.6}},
        {"setting": "irregular", "n": 10_000},
    ],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(InputError, match="got"):
        averaging_design(**options)
