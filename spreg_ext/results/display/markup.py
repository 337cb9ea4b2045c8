"""The old home of `render`."""

from .tables import render as render
