"""Pickles of earlier releases. Nothing outside this folder knows of those releases."""

from typing import Any

from .._moved import Finder as Finder

# Raise it when a release changes what a fit keeps. 0.1.0 and 0.2.0 wrote no number.
LAYOUT = 3


class Versioned:
    """A public class whose pickles carry their layout, and are upgraded on opening."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_layout": LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).pop("_layout", 0)
