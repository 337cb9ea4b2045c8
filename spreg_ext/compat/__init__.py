"""Pickles of earlier releases. Nothing outside this folder knows of those releases.

A pickle names classes by module. `names.py` answers for those that are gone, so that
the pickle opens, and `upgrade.py` then rebuilds today's objects from what it held.
"""

from importlib import import_module
from typing import Any

from ..exceptions import InputError
from .names import Finder as Finder

# Raise it when a release changes what a fit keeps. 0.1.0 and 0.2.0 wrote no number.
LAYOUT = 3


class Versioned:
    """A public class whose pickles carry their layout, and are upgraded on opening."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_layout": LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        layout = vars(self).pop("_layout", 0)
        if layout > LAYOUT:
            raise InputError(
                f"This {type(self).__name__} was pickled by a newer release. Upgrade "
                "spreg_ext."
            )
        if layout < LAYOUT:
            # By name, since the upgrade imports the models that derive from this class.
            import_module("spreg_ext.compat.upgrade").upgrade(self)
