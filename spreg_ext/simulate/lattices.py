"""Weights on a rectangular grid."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..inputs.messages import require_choice

# Steps of (rows, columns) to a neighbour. Each also counts in reverse.
STEPS = {
    "horizontal": [(0, 1)],
    "vertical": [(1, 0)],
    "diagonal": [(1, 1), (1, -1)],
    "rook": [(0, 1), (1, 0)],
    "queen": [(0, 1), (1, 0), (1, 1), (1, -1)],
}


def lattice(rows: int, columns: int, kind: str = "queen") -> sparse.csr_array:
    """Row-standardised contiguity on a grid whose cells are numbered row by row.

    Parameters
    ----------
    rows, columns : int
        The size of the grid.
    kind : {"queen", "rook", "horizontal", "vertical", "diagonal"}
        Which adjoining cells are neighbours.

    Examples
    --------
    >>> from spreg_ext.simulate import lattice
    >>> lattice(2, 2, "rook").toarray()[0]
    array([0. , 0.5, 0.5, 0. ])
    """
    require_choice("kind", kind, list(STEPS))
    return lattice_of_steps(rows, columns, STEPS[kind])


def lattice_of_steps(
    rows: int, columns: int, steps: Iterable[tuple[int, int]]
) -> sparse.csr_array:
    """Row-standardised weights that link cells one of `steps` apart, either way."""
    links = sparse.csr_array((rows * columns, rows * columns))
    for down, across in steps:
        if abs(down) < rows and abs(across) < columns:
            shifts = sparse.eye_array(rows, k=down), sparse.eye_array(columns, k=across)
            links = links + sparse.kron(*shifts, format="csr")
    links = links + links.T
    counts = np.maximum(links.sum(axis=1), 1)
    return sparse.csr_array(sparse.diags_array(1 / counts) @ links)
