"""A small panel with a past, on a map of squares, and ways to fit it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import box

import spreg_ext as sx
from spreg_ext.simulate import lattice


class Panel:
    """30 units with y = .3 Wy + tau y(t-1) + eta Wy(t-1) + a - b + effects + u."""

    n = 30
    codes = tuple(f"u{i:02d}" for i in range(n))

    def weights(self, kind="queen"):
        return pd.DataFrame(lattice(5, 6, kind).toarray(), self.codes, self.codes)

    def draw(self, periods=6, tau=0.0, eta=0.0, lam=0.4, seed=0):
        rng, n, w = np.random.default_rng(seed), self.n, self.weights().to_numpy()
        x = rng.normal(size=(periods, n, 2)) + rng.normal(size=(n, 2))
        effects, y = rng.normal(size=n), [np.zeros(n)]
        for now in x:
            u = np.linalg.solve(np.eye(n) - lam * w, rng.normal(size=n))
            mean = tau * y[-1] + eta * w @ y[-1] + now @ [1, -1] + effects
            y.append(np.linalg.solve(np.eye(n) - 0.3 * w, mean + u))
        frame = pd.DataFrame(x.reshape(-1, 2), columns=["a", "b"])
        years = np.repeat(2000 + np.arange(periods), n)
        return frame.assign(y=np.ravel(y[1:]), code=self.codes * periods, year=years)

    def gapped(self, **design):
        """Without an eighth of the rows, the first unit's first among them."""
        frame = self.draw(**design)
        return frame[frame.index % 8 != 0]

    def on_map(self, frame):
        cells = frame["code"].map(self.codes.index)
        squares = [box(i % 6, i // 6, i % 6 + 1, i // 6 + 1) for i in cells]
        return gpd.GeoDataFrame(frame, geometry=squares)

    def fit(self, frame, *weights, formula="y ~ a + b", **options):
        options = {"unit": "code", "time": "year"} | options
        weights = weights or [self.weights()]
        return sx.ML_SARAR_FE.from_formula(formula, frame, *weights, **options)

    def average(self, frame, *weights, formula="y ~ a + b", **options):
        options = {"unit": "code", "time": "year"} | options
        weights = weights or [{kind: self.weights(kind) for kind in ("queen", "rook")}]
        return sx.Average_SARAR_FE.from_formula(formula, frame, *weights, **options)


@pytest.fixture(scope="session")
def panel():
    return Panel()
