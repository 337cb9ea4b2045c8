"""Readers for maps, tables and weights, and the join of a table to a map."""

from .geoda import read_weights
from .join import join_table
from .names import resolve_column
from .tabular.table import read_table
from .vector.maps import read_map

__all__ = ["join_table", "read_map", "read_table", "read_weights", "resolve_column"]
