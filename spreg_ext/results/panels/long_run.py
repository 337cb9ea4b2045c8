"""The impacts of a lasting change, once a dynamic panel has settled."""

from dataclasses import dataclass

import numpy as np

from ...inputs.dataset import Dataset
from ...kernels.arrays import Array
from ...kernels.panels.dynamics import Dynamics
from ..component import Component
from ..impacts import (
    DRAWS,
    SPLIT,
    Impacts,
    Simulation,
    coefficients,
    multipliers_of,
    steps_to,
)


@dataclass(frozen=True)
class _LongRun(Simulation):
    """Near a unit root the draws have no variance, so it is the delta method's."""

    delta: Array

    def variance(self) -> Array:
        return self.delta


class LongRunImpacts(Impacts):
    """With (1 - tau) I - (rho + eta) W in the place of I - rho W."""

    @staticmethod
    def _exist(sample: Dataset, component: Component) -> bool:
        return component.dynamics(sample.matrices).radius < 1

    @staticmethod
    def _simulate(
        sample: Dataset, component: Component, mix: Array | None
    ) -> Simulation:
        dynamics = component.dynamics(sample.matrices)
        given = component.dynamic_positions
        slopes, pull, spread, vm = coefficients(sample, component, mix, given)
        found = multipliers_of(sample, component, dynamics.steady)
        rest, shares = 1 - dynamics.tau, dynamics.shares
        steady = np.array([value for _, value in dynamics.steady.terms])

        steps = _stable_steps(dynamics, vm)
        rests = rest - steps[:, :1]
        moved = (rest * steady + steps[:, 1:] @ shares.T) / rests - steady
        drawn = SPLIT @ found.after(moved) / rests[:, :, None]

        level = SPLIT @ found.value / rest
        turn = np.column_stack([steady, shares]) / rest
        slope = np.tensordot(SPLIT, found.slope, 1) @ turn / rest
        slope[:, :, 0] += level / rest
        gradient = np.einsum("kp,jpl->jkl", level, pull)
        gradient += np.einsum("jp,kpl->jkl", slopes, slope)
        delta = np.einsum("jkl,lm,jkm->jk", gradient, vm, gradient)
        delta += np.einsum("kp,jpq,kq->jk", level, spread, level)
        value = slopes @ level.T + 0.0
        parts = component.weight, value, slopes, pull, spread, steps, drawn
        return _LongRun(*parts, np.maximum(delta, 0))


def _stable_steps(dynamics: Dynamics, vm: Array) -> Array:
    """Normal errors of tau, eta and rho, among those that leave the panel stable."""
    values = np.array([dynamics.tau, *(value for _, value in dynamics.terms)])
    ends = [(m.interval.upper, m.interval.lower) for m, _ in dynamics.terms]
    top, bottom = 1 / np.array([(1.0, 1.0), *ends]).T
    steps = steps_to(vm, top / max(1 - top @ values, 1e-9))
    if len(dynamics.matrices) != 1:
        bottom[1:] = 0
    stable = steps[(values + steps) @ bottom < 1]
    return np.resize(stable if len(stable) else 0 * steps, (DRAWS, len(values)))
