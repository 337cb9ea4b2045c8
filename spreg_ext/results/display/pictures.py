"""The old home of `pictures`."""

from .report import pictures as pictures
