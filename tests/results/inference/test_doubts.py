import geopandas
import numpy as np
import pytest

import spreg_ext as sx
from spreg_ext.kernels.inference.residual_tests import serial_correlation
from spreg_ext.simulate import lattice

N, W = 400, lattice(20, 20)


def said(fit):
    return " ".join(fit.summary.split())


def test_sound_errors_are_seldom_doubted():
    rng = np.random.default_rng(0)
    draws = [rng.normal(size=(N, 3)) for _ in range(30)]
    fits = [sx.ML_SARAR(d[:, 0], d[:, 1:], None, test_w=W) for d in draws]
    assert sum(bool(fit.doubts) for fit in fits) <= 3


def test_unequal_variances_name_white_until_it_is_used():
    x, noise = np.random.default_rng(0).normal(size=(2, N))
    y = x + np.abs(x) * noise
    assert "Use robust='white'" in said(sx.ML_SARAR(y, x, W, None))
    assert sx.ML_SARAR(y, x, W, None, robust="white").doubts == []


def test_related_neighbours_name_spatial_until_it_is_used():
    x, noise = np.random.default_rng(0).normal(size=(2, N))
    y = x + np.linalg.solve(np.eye(N) - 0.6 * W, noise)
    for kind, count in ((None, 1), ("white", 1), ("spatial", 0)):
        fit = sx.ML_SARAR(y, x, None, test_w=W, robust=kind)
        assert said(fit).count("Use robust='spatial'") == count


def test_dependence_beyond_the_weights_is_seen_in_the_blocks():

    rng, (east, north) = np.random.default_rng(0), np.divmod(np.arange(N), 20)
    places = geopandas.points_from_xy(east, north)
    x = geopandas.GeoDataFrame({"a": rng.normal(size=N)}, geometry=places)
    fit = sx.ML_SARAR(east / 8 + rng.normal(size=N), x, None)
    assert "across whole parts of the map" in said(fit)


def test_serial_correlation_names_cluster_until_it_is_used():
    options = {"unit": "STATE", "time": "YR"}
    arguments = "log(GSP) ~ log(EMP)", sx.datasets.munnell(), "queen"
    fit = sx.ML_SARAR_FE.from_formula(*arguments, **options)
    assert "correlated over time" in said(fit)
    assert "Use robust='cluster'" in said(fit)
    clustered = sx.ML_SARAR_FE.from_formula(*arguments, robust="cluster", **options)
    assert "correlated over time" not in said(clustered)


@pytest.mark.parametrize(("memory", "low", "high"), [(0, 0.01, 0.12), (0.5, 0.9, 1)])
def test_the_serial_test_has_its_size_and_power_in_a_short_panel(memory, low, high):

    rng = np.random.default_rng(0)
    e = rng.normal(size=(300, 200, 4)) * rng.uniform(0.5, 2, (200, 1))
    e[:, :, 1:] += memory * e[:, :, :-1]
    e -= e.mean(axis=2, keepdims=True)
    assert low <= np.mean([serial_correlation(one) > 3.84 for one in e]) <= high
