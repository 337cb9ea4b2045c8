import numpy as np
import pandas as pd
import pytest

import spreg_ext as sx

BETA = (1.0, -1.0, 0.5, 0.0, 0.0, 0.0)


def _region(seed, shape=(9, 9), beta=BETA, rho=(0.4,), level=2.0):
    rng = np.random.default_rng(seed)
    w = [sx.simulate.lattice(*shape, kind) for kind in ("rook", "diagonal")[: len(rho)]]
    n = shape[0] * shape[1]
    x = pd.DataFrame(rng.normal(1, 1, (n, len(beta)))).add_prefix("x")
    s = np.eye(n) - sum(r * m.toarray() for r, m in zip(rho, w, strict=True))
    y = np.linalg.solve(s, level + x @ np.array(beta) + rng.standard_normal(n))
    return pd.Series(y, name="y"), x, w[0] if len(w) == 1 else w


@pytest.fixture(scope="session")
def region():
    """A function from a seed and a truth to (y, x, w) on a grid."""
    return _region


@pytest.fixture(scope="session")
def study():
    """A function to a target and its sources: three that vary a little, and one bad."""

    def draw(rho=(0.4,), spread=0.25):
        rng = np.random.default_rng(0)
        sources = {
            name: _region(i, (10, 12), BETA * rng.normal(1, spread, 6), rho, level=i)
            for i, name in enumerate("abc", 1)
        }
        sources["bad"] = _region(9, (10, 12), -2 * np.array(BETA), rho)
        return _region(0, (6, 7), rho=rho), sources

    return draw


@pytest.fixture(scope="session")
def counties():
    """Eight states of the turnout data. MA and RI have islands, and DE has 3 rows."""
    frame = sx.datasets.turnout()
    states = ["CT", "DE", "MA", "MD", "NJ", "PA", "RI", "WV"]
    return frame[frame["STATE"].isin(states)].reset_index(drop=True)
