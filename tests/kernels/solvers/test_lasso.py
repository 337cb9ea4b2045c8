import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import lars_path

from spreg_ext.kernels.solvers.lasso import Gram, lasso_path
from spreg_ext.kernels.solvers.projection import inverse_gram, least_squares, project


def correlated(n, k):
    rng = np.random.default_rng(n + k)
    x = rng.standard_normal((n, k)).cumsum(axis=1)
    return x, x[:, 0] - x[:, 2] + rng.standard_normal(n)


def dense(segment, penalty, k):
    values = np.zeros(k)
    values[segment.active] = segment.at(penalty)
    return values


@pytest.mark.parametrize("shape", [(80, 40), (20, 60)])
def test_the_knots_are_those_of_scikit_learn(shape):
    x, y = correlated(*shape)
    path = list(lasso_path(Gram(x), y))
    penalties, _, expected = lars_path(x, y, method="lasso")
    assert np.diff([len(segment.active) for segment in path]).min() == -1
    assert_allclose([s.low for s in path], len(y) * penalties, atol=1e-6)
    assert_allclose([dense(s, s.low, shape[1]) for s in path], expected.T, atol=1e-6)


def test_each_refit_is_least_squares():
    x, y = correlated(60, 15)
    for segment in list(lasso_path(Gram(x), y))[1:]:
        expected, squares = np.linalg.lstsq(x[:, segment.active], y)[:2]
        assert_allclose(segment.refit, expected, atol=1e-9)
        assert y @ y - segment.explained == pytest.approx(squares[0])


@pytest.mark.parametrize("seed", range(20))
def test_ties_repeats_and_empty_columns_keep_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, (8, 20)).astype(float)
    x = np.column_stack([x, x[:, :3], -x[:, :3], np.zeros(8)])
    y = rng.integers(-2, 3, 8).astype(float)
    for segment in lasso_path(Gram(x), y):
        values = dense(segment, segment.low, x.shape[1])
        pulls, used = (y - x @ values) @ x, np.abs(values) > 1e-9
        assert np.abs(pulls).max() <= segment.low + 1e-7
        assert_allclose(pulls[used], segment.low * np.sign(values[used]), atol=1e-7)
    assert segment.low == 0


def test_a_dependent_column_gets_zero_in_any_units():
    x, y = correlated(30, 4)
    units = np.array([1e-9, 1, 1e9, 1])
    padded = np.column_stack([x * units, 3 * x[:, 1], np.zeros(30)])
    expected = np.linalg.lstsq(x, y)[0]
    assert_allclose(least_squares(padded, y), [*expected / units, 0, 0])
    assert_allclose(project(y, padded), x @ expected)
    inverse = np.linalg.inv(x.T @ x) / np.outer(units, units)
    assert_allclose(inverse_gram(padded), np.pad(inverse, (0, 2)))
