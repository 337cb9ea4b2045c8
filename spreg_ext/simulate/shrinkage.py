"""The simulation of Al-Momani and Arashi (2024)."""

from dataclasses import dataclass
from math import isqrt
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from ..exceptions import InputError
from ..inputs.messages import require_choice
from ..inputs.options import require_count
from ..kernels.arrays import Array
from ..kernels.matrices.matrix import SpatialMatrix
from .lattices import lattice


@dataclass(frozen=True)
class ShrinkageDesign:
    """One draw, and the truth behind it.

    Attributes
    ----------
    y, x, w
        The outcome (n,), the regressors (n, p1 + p2) and the weights.
    nuisance : list of int
        The positions in x of the doubted columns.
    beta : ndarray
        The coefficients of x. The true constant is zero.
    rho, lam : float
        The lag and error parameters. One of them is zero.
    """

    y: Array
    x: Array
    w: sparse.csr_array
    nuisance: list[int]
    beta: Array
    rho: float
    lam: float


def shrinkage_design(
    n: int = 100,
    *,
    p1: int = 5,
    p2: int = 20,
    delta: float = 0.0,
    correlation: float = 0.9,
    dependence: float = 0.9,
    model: Literal["error", "lag"] = "error",
    seed: int | np.random.Generator = 0,
) -> ShrinkageDesign:
    """Collinear regressors on a square grid with queen contiguity.

    The main coefficients are 1. The first doubted one is `delta`, and the others
    are 0. Regressors and innovations are standard normal.

    Parameters
    ----------
    n : int
        The number of cells: a square, such as the paper's 49 and 100.
    p1, p2 : int
        The numbers of main and of doubted columns.
    delta : float
        How far the restricted model is from the truth.
    correlation : float
        Columns i and j have the correlation ``correlation ** abs(i - j)``.
    dependence : float
        lam in the error model, rho in the lag model.
    model : {"error", "lag"}
        The paper has the error model.
    seed : int or Generator

    Examples
    --------
    >>> from spreg_ext.simulate import shrinkage_design
    >>> design = shrinkage_design(49, p1=2, p2=3, delta=0.5)
    >>> design.x.shape, design.nuisance, design.beta.tolist()
    ((49, 5), [2, 3, 4], [1.0, 1.0, 0.5, 0.0, 0.0])
    """
    for name, value, least in (("n", n, 4), ("p1", p1, 0), ("p2", p2, 1)):
        require_count(name, value, least)
    require_choice("model", model, ["error", "lag"])
    side = isqrt(n)
    if side**2 != n:
        raise InputError(f"n must be a square, such as {side**2}; got {n}.")
    for name, share in (("correlation", correlation), ("dependence", dependence)):
        if not -1 < share < 1:
            raise InputError(f"{name} must be between -1 and 1; got {share!r}.")

    random = np.random.default_rng(seed)
    root = linalg.cholesky(linalg.toeplitz(correlation ** np.arange(p1 + p2)))
    x = random.standard_normal((n, p1 + p2)) @ root
    beta = np.concatenate([np.ones(p1), [delta], np.zeros(p2 - 1)])
    w, e = lattice(side, side), random.standard_normal(n)
    spread = SpatialMatrix(w).factor(dependence)
    if model == "lag":
        y = spread.solve((x @ beta + e)[:, None], False)[:, 0]
    else:
        y = x @ beta + spread.solve(e[:, None], False)[:, 0]
    rho, lam = (dependence, 0.0) if model == "lag" else (0.0, dependence)
    return ShrinkageDesign(y, x, w, list(range(p1, p1 + p2)), beta, rho, lam)
