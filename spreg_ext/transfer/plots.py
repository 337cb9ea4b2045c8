"""The plots of a transfer."""

from ..results.plots.common import Plots

PLOTS: Plots = {}


def absent(fit):
    return {}
