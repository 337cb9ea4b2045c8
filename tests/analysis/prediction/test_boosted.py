"""The boosted member, and its trees against scikit-learn's own predictions."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor

from spreg_ext.analysis.prediction.boosted import GROWTH, Boosted, Trees
from spreg_ext.analysis.prediction.nearby import Points


@pytest.mark.parametrize("leaves", [2, 31])
def test_plain_arrays_predict_as_scikit_learn_does(leaves):
    rng = np.random.default_rng(0)
    x = np.c_[rng.normal(size=(3000, 3)), rng.integers(3, size=3000)]
    y = 5 + np.sin(3 * x[:, 0]) * x[:, 3] + x[:, 1] + rng.normal(size=3000)
    options = GROWTH | {"max_iter": 20, "max_leaf_nodes": leaves, "max_features": 1.0}
    model = HistGradientBoostingRegressor(**options).fit(x, y)
    trees = Trees.of(model)
    assert np.count_nonzero(trees.values[1:], axis=1).max() == leaves
    on_edges = rng.choice(trees.threshold, (500, 4))
    new = np.vstack([x, 10 * x[:100], on_edges])
    np.testing.assert_allclose(trees(new), model.predict(new), rtol=1e-12)


def test_trees_without_a_split_give_the_mean():
    x, y = np.arange(8.0)[:, None], np.arange(8.0)
    np.testing.assert_allclose(Trees.grow(x, y, np.ones(8), 0)(x), 3.5)


def sales(n, seed=0):
    """A smooth pattern, and a jump where two regressors are both high."""
    rng = np.random.default_rng(seed)
    xy, x = rng.uniform(0, 1e4, (n, 2)), rng.normal(size=(n, 3))
    y = np.sin(xy[:, 0] / 900) + x[:, 0] + 2 * (x[:, :2] > 0).all(axis=1)
    return Points(x, y + 0.3 * rng.normal(size=n), xy, np.ones(n))


@pytest.fixture(scope="module")
def fitted():
    known = sales(700)
    return Boosted.fit(known, 0), known, sales(300, 1)


def test_it_beats_plain_boosting_and_its_own_trend(fitted):
    model, known, new = fitted
    plain = HistGradientBoostingRegressor().fit(np.c_[known.x, known.xy], known.y)
    (mean, variance), (trend, wider) = model.at(new, known), model.at(new, None)
    error = np.std(new.y - mean)
    assert error < np.std(new.y - plain.predict(np.c_[new.x, new.xy]))
    assert error < 0.6 * np.std(new.y - trend)
    assert np.std((new.y - trend) / np.sqrt(wider)) == pytest.approx(1, abs=0.15)
    assert (variance < wider).all()


def test_row_order_and_units_have_no_say(fitted):
    model, known, new = fitted

    def rescaled(p):
        return replace(p, x=p.x / 50 + 7, y=1000 * p.y - 3, xy=p.xy / 3 + 1e5)

    other = rescaled(known).take(np.random.default_rng(0).permutation(700))
    found = Boosted.fit(other, 0).at(rescaled(new), other)[0]
    np.testing.assert_allclose((found + 3) / 1000, model.at(new, known)[0], atol=1e-6)


def test_no_unit_sees_its_own_outcome_even_where_many_share_a_place():
    rng = np.random.default_rng(0)
    xy = np.repeat(rng.uniform(size=(10, 2)), 40, axis=0)
    noise = Points(rng.normal(size=(400, 1)), rng.normal(size=400), xy, np.ones(400))
    model = Boosted.fit(noise, 0)
    assert model.variances[1] > 0.95
    assert np.std(model.at(replace(noise, x=-noise.x), noise)[0]) < 0.5


def test_rows_of_little_weight_count_little(fitted):
    _, known, new = fitted
    noisy = np.arange(700) % 2 == 0
    y = known.y + 5 * noisy * np.random.default_rng(0).normal(size=700)
    errors = []
    for weights in (np.ones(700), np.where(noisy, 0.01, 1)):
        given = replace(known, y=y, weights=weights)
        errors.append(np.std(new.y - Boosted.fit(given, 0).at(new, given)[0]))
    assert errors[1] < 0.6 * errors[0]
