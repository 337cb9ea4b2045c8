"""Real maps to learn and test on."""

from .bundled import boston, boston_weights, counties, munnell, nc_sids, states, turnout
from .election import us_election

__all__ = [
    "boston",
    "boston_weights",
    "counties",
    "munnell",
    "nc_sids",
    "states",
    "turnout",
    "us_election",
]
