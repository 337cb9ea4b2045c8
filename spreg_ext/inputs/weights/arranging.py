"""Moved to `align`."""

from .align import arrange as arrange
