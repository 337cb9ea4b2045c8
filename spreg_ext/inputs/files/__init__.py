"""Readers for maps, tables and weights, and the join of a table to a map."""

from ..keys import comparable_keys
from .join import join_table
from .names import resolve_column
from .survey import contents, format_name, is_table, stored_columns
from .tabular.table import read_table
from .vector.maps import read_map
from .weights import read_weights, write_weights

__all__ = [
    "comparable_keys",
    "contents",
    "format_name",
    "is_table",
    "join_table",
    "read_map",
    "read_table",
    "read_weights",
    "resolve_column",
    "stored_columns",
    "write_weights",
]
