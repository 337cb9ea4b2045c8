"""The `spreg-ext` command."""

from .commands import main

__all__ = ["main"]
