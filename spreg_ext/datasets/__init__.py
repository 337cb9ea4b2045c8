"""Real maps to learn and test on."""

from .bundled import boston, boston_weights, counties, munnell, states, turnout

__all__ = ["boston", "boston_weights", "counties", "munnell", "states", "turnout"]
