from itertools import combinations

import numpy as np
import pytest

from spreg_ext.kernels.solvers.simplex import simplex_weights


def criterion(residuals, penalties, v):
    return np.sum((residuals @ v) ** 2) + 2 * penalties[v > 0] @ v[v > 0]


def by_enumeration(residuals, penalties):
    """The lowest criterion over the stationary points of every face."""
    size, values = len(penalties), []
    for count in range(1, size + 1):
        for face in map(list, combinations(range(size), count)):
            gram, ones = residuals[:, face].T @ residuals[:, face], np.ones((count, 1))
            system = np.block([[gram, ones], [ones.T, np.zeros((1, 1))]])
            v = np.zeros(size)
            v[face] = np.linalg.lstsq(system, np.append(-penalties[face], 1))[0][:-1]
            if v.min() >= 0:
                values.append(criterion(residuals, penalties, v / v.sum()))
    return min(values)


@pytest.mark.parametrize("rows", [1, 2, 4, 30])
def test_reaches_the_minimum_even_with_a_singular_gram_matrix(rows):
    rng = np.random.default_rng(rows)
    for _ in range(25):
        residuals = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 7))
        penalties = rng.uniform(-1, 1, 7) * rng.choice([0, 0.01, 1])
        v = simplex_weights(residuals, penalties)
        assert v.min() >= 0
        assert v.sum() == pytest.approx(1, abs=1e-12)
        assert criterion(residuals, penalties, v) == pytest.approx(
            by_enumeration(residuals, penalties), abs=1e-5
        )


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scale_does_not_matter(scale):
    rng = np.random.default_rng(0)
    residuals, penalties = rng.normal(size=(20, 6)), rng.uniform(size=6)
    v = simplex_weights(residuals, penalties)
    assert np.count_nonzero(v) > 2
    assert simplex_weights(scale * residuals, scale**2 * penalties) == pytest.approx(v)


def test_copies_share_their_weight():
    residuals = np.array([[1.0, 0, 1, 1], [0, 2, 0, 0]])
    v = simplex_weights(residuals, np.ones(4))
    assert v == pytest.approx([0.8 / 3, 0.2, 0.8 / 3, 0.8 / 3])


@pytest.mark.parametrize("huge", [1e12, 1e300, np.inf])
def test_a_huge_penalty_leaves_the_other_weights_alone(huge):
    residuals = np.array([[1.0, 0, 0], [0, 2, 0]])
    v = simplex_weights(residuals, np.array([0, 0, huge]))
    assert v == pytest.approx([0.8, 0.2, 0])


def test_a_large_common_residual_costs_no_digits():
    residuals = np.array([[1.0, 0], [0, 2], [1e5, 1e5]])
    assert simplex_weights(residuals, np.zeros(2)) == pytest.approx([0.8, 0.2])


def test_nearly_dependent_columns_of_any_size_meet_the_optimality_conditions():
    rng = np.random.default_rng(0)
    for _ in range(300):
        m = rng.integers(2, 30)
        loadings = rng.normal(size=(3, m)) * 10 ** rng.uniform(-6, 1, m)
        residuals = 30 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 3)) @ loadings
        penalties = rng.random(m) * 10 ** rng.uniform(-3, 3)
        weights = simplex_weights(residuals, penalties)
        slopes = residuals.T @ (residuals @ weights) + penalties
        assert slopes @ weights - slopes.min() < 1e-6 * abs(slopes @ weights)
