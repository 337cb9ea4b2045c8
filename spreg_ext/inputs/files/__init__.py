"""Readers for maps, tables and weights, and the join of a table to a map."""

from .geoda import read_weights

__all__ = ["read_weights"]
