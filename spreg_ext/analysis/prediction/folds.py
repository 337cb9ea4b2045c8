"""Moved to `mix`."""

from .mix import FOLDS as FOLDS
