"""Several fits side by side."""

from .table import Comparison, compare

__all__ = ["Comparison", "compare"]
