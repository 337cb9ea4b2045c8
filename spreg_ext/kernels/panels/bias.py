"""The bias that unit effects leave in a dynamic panel's likelihood, and its removal.

A unit's mean holds its later errors, so the scores miss zero by a term of order n
(Yu, de Jong and Lee 2008). With K = (S - C)^-1 it is tr K for tau, tr WK for eta and
rho, tr M R^-1 for lam and n / 2 sigma^2 for sigma^2. R cancels from all but lam's.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..likelihood.information import probes
from ..likelihood.search import Estimate
from ..matrices.filters import Filter
from ..matrices.mixed_logdet import LogdetSum
from .dynamics import Dynamics


@dataclass(frozen=True, kw_only=True)
class Corrected(Estimate):
    """An estimate without the bias. `logll` is that of the `maximum`.

    `near_unit_root` says that the formula for a long panel did not hold.
    """

    maximum: Estimate
    near_unit_root: bool


def correction(
    dynamics: Dynamics, error: Filter, vm: Array, key: Array, shape: tuple[int, int]
) -> tuple[Array, float, bool]:
    """What to add to the parameters, sigma^2's factor, and `near_unit_root`.

    All arguments are at the maximum. `vm` ends with the parameters of `dynamics` and
    `error`. `shape` counts the independent units and the periods.
    """
    units, periods = shape
    own = np.concatenate([_traces(dynamics.lag, key), _traces(error, key)])
    pull = None
    if dynamics.radius < 1:
        steady = dynamics.steady
        traces = _traces(steady, key)
        feedback = traces @ [value for _, value in steady.terms]
        pull = np.append(units + feedback, traces @ dynamics.shares)
        pull /= 1 - dynamics.tau
        # What the score of sigma^2 takes up is left out, as it is from `vm`.
        lags = len(dynamics.lag.terms)
        pull[len(pull) - lags :] -= own[:lags]
    near_unit_root = False
    if pull is None or dynamics.radius > 1 - 1 / periods:
        short = _short_panel(dynamics, periods, key)
        if pull is None or np.abs(pull - short).max() > np.abs(short).max():
            pull, near_unit_root = short, True
    pull = np.pad(pull, (0, len(error.terms)))
    step = vm[:, len(vm) - len(pull) :] @ pull
    factor = 1 + 1 / periods - 2 * own @ step[len(step) - len(own) :] / units
    return step, float(factor), near_unit_root


def _traces(spatial: Filter, key: Array) -> Array:
    """tr(W F^-1) for each matrix W of the filter F."""
    if not spatial.terms:
        return np.zeros(0)
    matrices, values = zip(*spatial.terms, strict=True)
    return -LogdetSum([matrices], 1, key).at(np.array(values)).derivatives[0]


def _short_panel(dynamics: Dynamics, periods: int, key: Array) -> Array:
    """The same traces with K's series cut at the panel's length, where it may diverge.

    An error stays in the h-th outcome after it for T - 1 - h of the T periods.
    """
    z = probes(key, 50_000)
    z = next((matrix.project(z) for matrix in dynamics.matrices), z)
    term, total = z, np.zeros_like(z)
    for remaining in range(periods - 1, 0, -1):
        term = dynamics.lag.solve(term)
        total += remaining / periods * term
        term = dynamics.carry(term)
    later = dynamics.lag.solve(dynamics.carry(total))
    moved = [total, *([dynamics.spread.lag(total)] if dynamics.spread else [])]
    moved += [matrix.lag(later) for matrix, _ in dynamics.lag.terms]
    return np.array([np.vdot(z, one) for one in moved])
