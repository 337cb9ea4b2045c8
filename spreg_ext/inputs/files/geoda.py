"""The former name of `weights`."""

from .weights import MATRICES, SUFFIXES, are_row_numbers, id_variable

__all__ = ["MATRICES", "SUFFIXES", "are_row_numbers", "id_variable"]
