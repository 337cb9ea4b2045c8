import numpy as np
import pytest
from scipy import linalg, optimize

import spreg_ext as sx


class Dense:
    """The textbook estimator, on data that an orthonormal basis has transformed."""

    def __init__(self, draw, time_effects=False):
        n = len(draw.y) // draw.periods
        in_time = linalg.helmert(draw.periods) if draw.periods > 1 else np.eye(1)
        self.in_space = linalg.helmert(n) if time_effects else np.eye(n)
        self.basis = np.kron(in_time, self.in_space)
        self.periods = len(in_time)
        x = draw.x if draw.periods > 1 else np.column_stack([np.ones(n), draw.x])
        self.y, self.x = self.basis @ draw.y, self.basis @ x
        self.matrices = {**draw.w, **draw.m}

    def filter(self, terms):
        small = np.eye(len(self.in_space))
        for name, value in terms.items():
            small -= value * self.in_space @ (self.matrices[name] @ self.in_space.T)
        return np.kron(np.eye(self.periods), small)

    def at(self, lags, errors, y=None):
        """The log-likelihood, beta, sigma^2 and the mean."""
        y = self.y if y is None else y
        s, r = self.filter(lags), self.filter(errors)
        beta, squares = np.linalg.lstsq(r @ self.x, r @ (s @ y))[:2]
        sig2 = squares[0] / len(y)
        logll = -len(y) / 2 * (np.log(2 * np.pi * sig2) + 1)
        mean = np.linalg.solve(s, self.x @ beta)
        return logll + np.linalg.slogdet(r @ s)[1], beta, sig2, mean

    def maximum(self, lags, errors):
        """The parameters at the peak next to those given, and its height."""

        def depth(values):
            rho, lam = np.split(values, [len(lags)])
            terms = (zip(*pair, strict=True) for pair in ((lags, rho), (errors, lam)))
            return -self.at(*map(dict, terms))[0] / 100

        start = 0.9 * np.array([*lags.values(), *errors.values()])
        found = optimize.minimize(depth, start, method="SLSQP", tol=1e-14)
        return found.x, -100 * found.fun


@pytest.fixture(scope="session")
def dense():
    return Dense


@pytest.fixture(scope="session")
def average():
    """Fit a draw, with any of its parts replaced."""

    def fit(draw, **options):
        model = sx.Average_SARAR_FE if draw.periods > 1 else sx.Average_SARAR
        return model(**{"y": draw.y, "x": draw.x, "w": draw.w, "m": draw.m, **options})

    return fit


@pytest.fixture(scope="session")
def doubtful():
    """A noisy draw on which the default spreads its weight."""
    return sx.simulate.averaging_design(
        "sarar", 36, 3, sigma=2, lags={"queen": 0.3, "rook": 0.2}, seed=2
    )


@pytest.fixture(scope="session")
def mixed():
    """A draw on which the blend wins."""
    return sx.simulate.averaging_design("mixed", 64, 4, sigma=0.3, seed=1)
