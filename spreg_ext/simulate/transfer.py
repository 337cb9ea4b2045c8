"""The simulation design of Zeng, Zhong and Xu (2024)."""

from dataclasses import dataclass
from math import isqrt
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..exceptions import InputError
from ..inputs.messages import require_choice
from ..inputs.options import require_count
from ..kernels.arrays import Array
from .lattices import lattice_of_steps

Data = tuple[Array, Array, sparse.csr_array]

RHO = 0.4  # as in the design of Zeng, Zhong and Xu (2024)


@dataclass(frozen=True)
class TransferDesign:
    """A target (`y`, `x`, `w`), its `sources`, the names of the `good` ones, and the
    target's true `beta` and `rho`."""

    y: Array
    x: Array
    w: sparse.csr_array
    sources: dict[str, Data]
    good: list[str]
    beta: Array
    rho: float


def transfer_design(
    *,
    good: int = 10,
    sources: int = 20,
    changed: int = 5,
    correlation: float = 0.0,
    errors: Literal["normal", "t2"] = "normal",
    n: int = 256,
    n_source: int = 100,
    k: int = 200,
    seed: int = 0,
) -> TransferDesign:
    """Draw a target and its sources. The defaults are the paper's.

    The target has rho = 0.4, three coefficients of 1, and no constant. A good source
    has `changed` of its coefficients lowered by 0.05. Any other has rho = -0.4, and
    half of its coefficients lowered by 2. Each region is a grid, on which a unit's
    neighbours are the cells a random number of steps away along its row or its column.

    Parameters
    ----------
    good, sources : int
        How many sources are good, and how many there are in all.
    changed : int
        The paper's H.
    correlation : float
        Columns i and j of x have this correlation to the power of ``|i - j|``.
    errors : {"normal", "t2"}
        Standard normal, or Student's t with two degrees of freedom.
    n, n_source, k : int
        The units in the target and in each source, and the columns of x.
    seed : int
        The same seed gives the same data.

    Examples
    --------
    >>> from spreg_ext.simulate import transfer_design
    >>> data = transfer_design(good=1, sources=3, k=10)
    >>> data.x.shape, list(data.sources), data.good
    ((256, 10), ['source 1', 'source 2', 'source 3'], ['source 1'])
    """
    require_choice("errors", errors, ["normal", "t2"])
    for name, value, least in [
        ("good", good, 0),
        ("sources", sources, good),
        ("changed", changed, 0),
        ("n", n, 4),
        ("n_source", n_source, 4),
        ("k", k, max(changed, 3)),
        ("seed", seed, 0),
    ]:
        require_count(name, value, least)
    if not -1 < correlation < 1:
        raise InputError(f"correlation must lie between -1 and 1; got {correlation!r}.")
    rng = np.random.default_rng(seed)
    beta = np.where(np.arange(k) < 3, 1.0, 0.0)

    def draw(units: int, rho: float, count: int, change: float) -> Data:
        own = beta - change * np.isin(np.arange(k), rng.choice(k, count, replace=False))
        x = rng.standard_normal((units, k))
        for j in range(1, k):
            x[:, j] = correlation * x[:, j - 1] + np.sqrt(1 - correlation**2) * x[:, j]
        e = rng.standard_t(2, units) if errors == "t2" else rng.standard_normal(units)
        w = _weights(units, rng)
        y = spsolve((sparse.eye_array(units) - rho * w).tocsc(), x @ own + e)
        return y, x, w

    target = draw(n, RHO, 0, 0.0)
    drawn = {
        f"source {i + 1}": draw(n_source, RHO, changed, 0.05)
        if i < good
        else draw(n_source, -RHO, k // 2, 2.0)
        for i in range(sources)
    }
    return TransferDesign(*target, drawn, list(drawn)[:good], beta, RHO)


def _weights(units: int, rng: np.random.Generator) -> sparse.csr_array:
    rows = max(d for d in range(1, isqrt(units) + 1) if units % d == 0)
    columns = units // rows
    # A step of more than half the side would leave the middle cells alone.
    steps = [(0, s) for s in range(1, max(rows // 2, 1) + 1)]
    steps += [(s, 0) for s in range(1, rows // 2 + 1)]
    return lattice_of_steps(rows, columns, [steps[rng.integers(len(steps))]])
