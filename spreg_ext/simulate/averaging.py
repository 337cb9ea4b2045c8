"""The simulation designs of Ji, Li and Li (2025)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree, distance

from ..exceptions import InputError, TooLargeError
from ..inputs.messages import require_choice
from ..inputs.options import require_count
from ..kernels.arrays import Array
from ..kernels.matrices.filters import Filter
from ..kernels.matrices.matrix import SpatialMatrix
from .lattices import lattice

LAGS = ("queen", "rook", "torus")
ERRORS = ("vertical", "horizontal", "diagonal")
IRREGULAR = ("queen", "rook", "decay", "similar", "knn")
DENSE = ("decay", "similar")
MOST_DENSE_UNITS = 2500  # a dense matrix of this size takes 50 MB

Terms = Mapping[str, float]


@dataclass(frozen=True)
class _Setting:
    """The true parameters by matrix, and the candidates."""

    lags: Terms
    errors: Terms
    w: Sequence[str] = LAGS
    m: Sequence[str] = ERRORS
    include_none: bool = True


MIXED_LAG = {"queen": 0.25, "rook": 0.25}
SETTINGS = {
    "none": _Setting({}, {}),
    "lag": _Setting({"queen": 0.5}, {}),
    "error": _Setting({}, {"diagonal": 0.7}),
    "sarar": _Setting({"rook": 0.5}, {"vertical": 0.7}),
    "mixed": _Setting(
        MIXED_LAG, {"vertical": 0.35, "horizontal": 0.35}, include_none=False
    ),
    "sar": _Setting({"queen": 0.5}, {}, m=()),
    "sar_mixed": _Setting(MIXED_LAG, {}, m=()),
    "sem": _Setting({}, {"horizontal": 0.5}, w=(), include_none=False),
    "sem_mixed": _Setting(
        {}, {"vertical": 0.25, "horizontal": 0.25}, w=(), include_none=False
    ),
    "criteria": _Setting({"rook": 0.5}, {"rook": 0.5}, m=LAGS),
    "irregular": _Setting({"decay": 0.25, "similar": 0.25}, {}, IRREGULAR, ()),
}


@dataclass(frozen=True)
class AveragingDesign:
    """A draw, its candidates and its truth.

    Attributes
    ----------
    y, x : ndarray
        Stacked by period: (nT,) and (nT, k).
    w, m : dict
        The candidates for the lag and for the error process, by name.
    include_none : bool
        Whether the paper also offers the models without a lag or an error process.
    mean : ndarray
        The expectation of y, less the part that is due to the unit effects.
    beta : ndarray
        The true coefficients.
    lags, errors : dict
        The true rho of each lag matrix, and the true lam of each error matrix.
    periods : int
        T.
    """

    y: Array
    x: Array
    w: dict[str, sparse.csr_array]
    m: dict[str, sparse.csr_array]
    include_none: bool
    mean: Array
    beta: Array
    lags: dict[str, float]
    errors: dict[str, float]
    periods: int

    def loss(self, fitted: Array) -> float:
        """The squared error of a fit's `predy_e`, once the unit effects are removed."""
        error = (np.ravel(fitted) - self.mean).reshape(self.periods, -1)
        if self.periods > 1:
            error = error - error.mean(axis=0)
        return float(np.sum(error**2))


def averaging_design(
    setting: str = "sarar",
    n: int = 100,
    periods: int = 5,
    *,
    sigma: float = 1.0,
    lags: Terms | None = None,
    errors: Terms | None = None,
    beta: Sequence[float] = (1.5, -2.0, 0.5),
    seed: int = 0,
) -> AveragingDesign:
    """Draw a panel from one of the designs of Ji, Li and Li (2025).

    Regressors and unit effects are standard normal. The units lie on a square grid.

    Parameters
    ----------
    setting : str
        "none", "lag", "error" and "sarar" are the paper's setting 1, and "mixed" is
        its setting 2. "sar", "sar_mixed", "sem" and "sem_mixed" are the degenerate
        models, "criteria" the comparison of criteria, and "irregular" the design
        with weights from random points and a random variable.
    n : int
        The number of units, a square.
    periods : int
        T. With 1, the draw is a cross-section, without unit effects.
    sigma : float
        The standard deviation of the innovations.
    lags, errors : dict, optional
        True parameters in place of the setting's, such as ``{"queen": 0.2}``. The
        matrices are "queen", "rook", "vertical", "horizontal", "diagonal", "torus"
        (the units before and after, in a ring), "decay", "similar" and "knn".
    beta : sequence of float
        The coefficients, one for each regressor.
    seed : int
        The seed of the data and of the irregular weights.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> draw = sx.simulate.averaging_design("sarar", n=225, seed=1)
    >>> fit = sx.Average_SARAR_FE(draw.y, draw.x, draw.w, draw.m)
    >>> fit.candidates["weight"].idxmax(), draw.lags, draw.errors
    (('rook', 'vertical'), {'rook': 0.5}, {'vertical': 0.7})
    """
    require_choice("setting", setting, list(SETTINGS))
    require_count("n", n, 9)
    require_count("periods", periods, 1)
    side = round(n**0.5)
    if side**2 != n:
        raise InputError(f"n must be a square, such as {side**2:,}; got {n:,}.")
    if not 0 < sigma < np.inf:
        raise InputError(f"sigma must be a positive number; got {sigma!r}.")
    chosen = SETTINGS[setting]
    lags = _checked("lags", chosen.lags if lags is None else lags)
    errors = _checked("errors", chosen.errors if errors is None else errors)

    rng = np.random.default_rng(seed)
    points, variable = rng.uniform(0, 100, (n, 2)), rng.uniform(0, 100, (n, 1))
    names = {*chosen.w, *chosen.m, *lags, *errors}
    matrices = {name: _matrix(name, side, points, variable) for name in names}
    lag, error = (
        Filter((SpatialMatrix(matrices[name]), value) for name, value in terms.items())
        for terms in (lags, errors)
    )
    x = rng.standard_normal((n, periods, len(beta)))
    effects = rng.standard_normal((n, 1)) * (periods > 1)
    mean = lag.solve(x @ np.array(beta))
    y = mean + lag.solve(effects + error.solve(rng.normal(0, sigma, (n, periods))))
    return AveragingDesign(
        y=y.T.ravel(),
        x=x.transpose(1, 0, 2).reshape(n * periods, -1),
        w={name: matrices[name] for name in chosen.w},
        m={name: matrices[name] for name in chosen.m},
        include_none=chosen.include_none,
        mean=mean.T.ravel(),
        beta=np.array(beta, dtype=float),
        lags=lags,
        errors=errors,
        periods=periods,
    )


def _checked(argument: str, terms: Terms) -> dict[str, float]:
    for name in terms:
        require_choice(f"A name in {argument}", name, [*LAGS, *ERRORS, *DENSE, "knn"])
    if not sum(map(abs, terms.values())) < 1:
        raise InputError(
            f"The absolute values in {argument} must sum to under 1; got {terms}."
        )
    return {name: float(value) for name, value in terms.items() if value}


def _matrix(name: str, side: int, points: Array, variable: Array) -> sparse.csr_array:
    n = side**2
    if name in DENSE:
        if n > MOST_DENSE_UNITS:
            raise TooLargeError(
                f"The weights {name!r} link every pair, so n can be at most "
                f"{MOST_DENSE_UNITS:,}; got {n:,}."
            )
        if name == "decay":
            links = np.exp(-1.4 * distance.cdist(points, points) / 100)
        else:
            links = 1 / (1 + distance.cdist(variable, variable))
        np.fill_diagonal(links, 0)
        return sparse.csr_array(links / links.sum(axis=1, keepdims=True))
    if name == "knn":
        neighbours = KDTree(points).query(points, 5)[1][:, 1:]
    elif name == "torus":
        neighbours = (np.arange(n)[:, None] + [-1, 1]) % n
    else:
        return lattice(side, side, name)
    count = neighbours.shape[1]
    ends = np.repeat(np.arange(n), count), neighbours.ravel()
    return sparse.csr_array((np.full(n * count, 1 / count), ends), (n, n))
