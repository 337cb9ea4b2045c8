"""Readers for maps, tables and weights, and the join of a table to a map."""

from .geoda import read_weights
from .join import join_table
from .maps import read_map
from .names import resolve_column
from .table import read_table

__all__ = ["join_table", "read_map", "read_table", "read_weights", "resolve_column"]
