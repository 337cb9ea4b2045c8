"""Real maps to learn and test on."""

from .bundled import boston, boston_weights, counties, munnell, states, turnout
from .election import us_election

__all__ = [
    "boston",
    "boston_weights",
    "counties",
    "munnell",
    "states",
    "turnout",
    "us_election",
]
