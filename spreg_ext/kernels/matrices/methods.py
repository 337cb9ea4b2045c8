"""`by_method` is now in matrix.py."""

from .matrix import by_method as by_method
