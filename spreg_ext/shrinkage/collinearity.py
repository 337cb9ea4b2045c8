"""How collinear the filtered regressors are, whatever their units and origin."""

import numpy as np

from ..kernels.arrays import Array, triangle
from .nested import NestedFits


def correlation_root(pair: NestedFits) -> Array:
    """R with R'R the filtered regressors' correlations, the constant partialled out."""
    first = int(pair.rule.constant)
    root = triangle(pair.filtered(pair.parameters("ml")[-1]))[first:-1, first:-1]
    return root / np.linalg.norm(root, axis=0)


def condition_number(root: Array) -> float:
    return float(np.linalg.cond(root)) if root.size else 1.0


def variance_inflation(root: Array) -> Array:
    return np.sum(np.linalg.inv(root) ** 2, axis=1)
