"""The errors and warnings of the package."""

import sys
import warnings
from types import FrameType


class InputError(ValueError):
    """The data, weights or options cannot be used. The message says what to do."""


class AlignmentError(InputError):
    """Rows cannot be matched to the weights, or to each other, with certainty."""


class MissingValueError(InputError):
    """The data holds missing or infinite values."""


class CollinearityError(InputError):
    """The data cannot tell some coefficients apart."""


class TooLargeError(InputError):
    """The work would not fit in memory."""


class SpregExtWarning(UserWarning):
    """Base of every warning of the package."""


class IslandWarning(SpregExtWarning):
    """Some units have no neighbours."""


class WeightsWarning(SpregExtWarning):
    """The weights are usable, but perhaps not what was meant."""


class DataWarning(SpregExtWarning):
    """The data is usable, but something in it needs a look."""


class BoundaryWarning(SpregExtWarning):
    """A spatial parameter ended at the edge of its range."""


class ConvergenceWarning(SpregExtWarning):
    """A search stopped before it converged."""


class FallbackWarning(SpregExtWarning):
    """Part of what was asked for does not apply, and was replaced or left out."""


def warn(message: str, category: type[SpregExtWarning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("spreg_ext."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
