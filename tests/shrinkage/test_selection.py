import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import lars_path

import spreg_ext as sx
from spreg_ext.shrinkage.stein.selection import adaptive_path


def test_the_paths_of_a_batch_are_those_of_scikit_learn():
    rng = np.random.default_rng(0)
    xs = rng.normal(size=(40, 12, 8)) @ rng.normal(size=(8, 8))
    z = rng.normal(size=(40, 8))
    knots = np.array([beta for _, beta in adaptive_path(xs.mT @ xs, z)])
    assert len(knots) > 9  # some column leaves again
    for i, x in enumerate(xs):
        path = lars_path(x * z[i] * 1e3, x @ z[i] * 1e3, method="lasso")[2].T * z[i]
        assert_allclose(knots[: len(path), i], path, atol=1e-7)
        assert_allclose(knots[-1, i], z[i], atol=1e-7)


def test_auto_is_the_adaptive_lasso_of_least_bic(boston):
    fit, ml = boston(nuisance="auto"), boston(estimator="ml")
    data = np.column_stack([fit.sample.x[:, 0, 1:], fit.y])
    data = data - ml.lam * fit.sample.matrices["w"].lag(data)
    data -= data.mean(axis=0)
    x, y = data[:, :-1] * ml.betas[1:-1, 0], data[:, -1]
    path = lars_path(x, y, method="lasso")[2]
    squares = np.sum((y[:, None] - x @ path) ** 2, axis=0)
    best = np.argmin(506 * np.log(squares) + np.log(506) * (path != 0).sum(axis=0))
    assert fit.nuisance == np.array(fit.name_x[1:-1])[path[:, best] == 0].tolist()


def test_auto_finds_the_zeros_in_a_large_sample(model, term):
    d = sx.simulate.shrinkage_design(900, p2=8, delta=0.5, correlation=0.5, model=term)
    fit = model(d.y, d.x, d.w, method="sparse")
    assert fit.nuisance == [f"var_{i}" for i in range(7, 14)]
