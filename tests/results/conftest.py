import json
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

import spreg_ext as sx

matplotlib.use("agg")


@pytest.fixture(scope="session")
def r_results():
    """What reference/results.R wrote."""
    path = Path(__file__).parents[1] / "reference" / "results.json"
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def fit_case(reference):
    """A function from the name of a reference case to our fit of it."""

    def fit(name):
        case = reference(name)
        model = sx.ML_SARAR if case.periods == 1 else sx.ML_SARAR_FE
        durbin = {"slx_lags": 1, "slx_vars": case.durbin} if case.durbin else {}
        return model(case.y, case.x, case.w, case.m, method="sparse", **durbin)

    return fit


@pytest.fixture(scope="session")
def toy():
    """A function that draws a SARAR sample on random points, stacked by period."""

    def nearest(points, k):
        n = len(points)
        found = KDTree(points).query(points, k + 1)[1][:, 1:]
        ends = (np.repeat(np.arange(n), k), found.ravel())
        return sparse.csr_array((np.full(n * k, 1 / k), ends), shape=(n, n))

    def draw(n=60, periods=1, rho=0.4, lam=0.3, seed=0):
        random = np.random.default_rng(seed)
        points = random.random((n, 2))
        w, m = nearest(points, 3), nearest(points, 6)
        x = random.normal(size=(periods, n, 2))
        level = 1 + (periods > 1) * (
            random.normal(size=(n, 1)) + random.normal(size=periods)
        )
        identity = sparse.eye_array(n, format="csc")
        u = sparse.linalg.splu(identity - lam * m).solve(
            random.normal(size=(n, periods))
        )
        y = sparse.linalg.splu(identity - rho * w).solve(level + (x @ [1, -2]).T + u)
        return SimpleNamespace(y=y.ravel("F"), x=x.reshape(-1, 2), w=w, m=m, n=n)

    return draw


@pytest.fixture(scope="session")
def tracts():
    return sx.datasets.boston()
