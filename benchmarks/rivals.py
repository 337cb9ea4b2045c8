"""The simple rivals. Each predicts the hidden units of a patch."""

import warnings

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import spreg_ext as sx

from .maps import Patch


def ridge(patch: Patch) -> np.ndarray:
    """scikit-learn's RidgeCV on standardised columns, with no space in it."""
    model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 4, 30)))
    return _learn(model, patch.data[patch.columns].to_numpy(), patch)


def boosting(patch: Patch) -> np.ndarray:
    """Gradient boosting on the columns and the coordinates."""
    model = GradientBoostingRegressor(
        n_estimators=300, learning_rate=0.03, subsample=0.7, random_state=0
    )
    x = np.column_stack([patch.data[patch.columns], patch.points])
    return _learn(model, x, patch)


def lightgbm(patch: Patch) -> np.ndarray:
    """LightGBM on the columns and the coordinates, with 500 slow steps."""
    from lightgbm import LGBMRegressor

    model = LGBMRegressor(n_estimators=500, learning_rate=0.03, n_jobs=1, verbose=-1)
    x = np.column_stack([patch.data[patch.columns], patch.points])
    return _learn(model, x, patch)


def gpboost(patch: Patch) -> np.ndarray:
    """GPBoost: trees on the columns, and a Gaussian process over the map.

    The covariance is estimated once, with a linear mean. Estimating it at every step
    took 30 times as long, and predicted worse. GPBoost divides its steps by the noise's
    variance, so the rate below comes to 0.05.
    """
    import gpboost

    seen, x = patch.known, patch.data[patch.columns].to_numpy()
    points = (patch.points - patch.points.mean(axis=0)) / patch.points.std(axis=0).max()
    y = patch.data["y"].to_numpy()[seen]
    standard = (y - y.mean()) / y.std()
    pilot, process = (
        gpboost.GPModel(
            gp_coords=points[seen],
            cov_function="exponential",
            gp_approx="vecchia",
            num_neighbors=15,
        )
        for _ in range(2)
    )
    pilot.fit(standard, np.c_[np.ones(len(y)), StandardScaler().fit_transform(x[seen])])
    covariance = np.ravel(pilot.get_cov_pars(format_pandas=False))
    process.set_optim_params({"init_cov_pars": covariance})
    model = gpboost.train(
        {"learning_rate": 0.05 * covariance[0], "max_depth": 6, "verbose": -1},
        gpboost.Dataset(x[seen], standard),
        gp_model=process,
        num_boost_round=300,
        train_gp_model_cov_pars=False,
    )
    found = model.predict(x[~seen], gp_coords_pred=points[~seen])
    return y.mean() + y.std() * found["response_mean"]


def error_model(patch: Patch) -> np.ndarray:
    """An error model on six neighbours, by maximum likelihood."""
    return by_model(patch, sx.ML_SARAR, None, "knn:6")


def by_model(patch: Patch, model: type, *weights: object, **options: object):
    """Fit one of this package's models, and predict from the known neighbours."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        known = patch.data[patch.known]
        fit = model.from_formula(patch.formula, known, *weights, **options)
        return fit.predict(patch.hidden, y="data")[~patch.known, 0]


def kriging(patch: Patch) -> np.ndarray:
    """Universal kriging, with an exponential covariance and a nugget, by REML."""
    seen, x = patch.known, patch.data[patch.columns].to_numpy()
    x = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])
    y, distances = patch.data["y"].to_numpy()[seen], cdist(patch.points, patch.points)
    distances /= np.median(distances)

    def solved(logs: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        near = np.exp(-distances[seen][:, seen] / np.exp(logs[0]))
        factor = cho_factor(near + np.exp(logs[1]) * np.eye(len(y)))
        weighted = cho_solve(factor, x[seen])
        gram = x[seen].T @ weighted
        beta = np.linalg.solve(gram, weighted.T @ y)
        u = y - x[seen] @ beta
        dual = cho_solve(factor, u)
        logdets = 2 * np.log(factor[0].diagonal()).sum() + np.linalg.slogdet(gram)[1]
        return logdets + (len(y) - len(beta)) * np.log(u @ dual), beta, dual

    best = minimize(
        lambda v: solved(v)[0], [-1, 0], bounds=[(-5, 2), (-6, 6)], tol=1e-5
    )
    _, beta, dual = solved(best.x)
    near = np.exp(-distances[~seen][:, seen] / np.exp(best.x[0]))
    return x[~seen] @ beta + near @ dual


def _learn(model, x: np.ndarray, patch: Patch) -> np.ndarray:
    model.fit(x[patch.known], patch.data["y"][patch.known])
    return model.predict(x[~patch.known])


RIVALS = {
    "RidgeCV": ridge,
    "ML error": error_model,
    "kriging": kriging,
    "boosting": boosting,
}
