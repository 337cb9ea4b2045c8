"""Whether a dynamic panel settles after a shock: its test, and its words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...exceptions import BoundaryWarning, Note, option, warn
from ...inputs.dataset import Dataset
from ..component import Component, weighted
from ..diagnostics import Test
from ..inference import Inference

LEVEL = 0.05  # the usual level, for the test of a unit root


@dataclass(frozen=True)
class Stability:
    """The spectral radius of S^-1 C; of an average, the largest among its models.

    `p_value` is one-sided, for the null that the radius is 1 or more.
    """

    radius: float
    std_err: float
    p_value: float

    @classmethod
    def of(
        cls, sample: Dataset, components: Sequence[Component], inference: Inference
    ) -> "Stability":
        each = [(c.dynamics(sample.matrices), c) for c in weighted(components)]
        dynamics, component = max(each, key=lambda pair: pair[0].radius)
        at, slope = component.dynamic_positions, dynamics.slope
        error = float(np.sqrt(slope @ component.vm[np.ix_(at, at)] @ slope))
        ratio = (dynamics.radius - 1) / error if error > 0 else np.nan
        tail = float(inference.p_values(np.array(ratio))) / 2
        return cls(dynamics.radius, error, tail if ratio < 0 else 1 - tail)

    @property
    def is_stable(self) -> bool:
        return self.radius < 1

    @property
    def test(self) -> Test:
        """A small p-value says that the panel is stable."""
        statistic = (self.radius - 1) / self.std_err if self.std_err > 0 else np.nan
        name, obstacle = (
            "Stability (radius = 1, against less)",
            "tau has no standard error",
        )
        return Test(name, statistic, self.p_value, obstacle=obstacle)

    @property
    def sentence(self) -> str:
        """What happens to a shock."""
        figure = f"spectral radius {self.radius:.3f}, standard error {self.std_err:.2g}"
        if not self.is_stable:
            return (
                f"The fit is not stable ({figure}): shocks do not die out, so there "
                "are no long-run impacts."
            )
        life = np.log(0.5) / np.log(max(self.radius, 1e-9))
        speed = f"in {life:.1f} periods" if life > 1 else "within a period"
        sentence = f"The fit is stable ({figure}): the slowest shock halves {speed}."
        if not self.p_value < LEVEL:
            sentence += (
                f" A unit root cannot be ruled out (p = {self.p_value:.2f}), so the "
                "long-run impacts may be far larger than they seem."
            )
        return sentence

    def cautions(self, quiet: bool = False) -> list[str]:
        """Warn of a fit that is not stable, and return the text."""
        if self.is_stable:
            return []
        text = (
            f"{self.sentence} The standard errors are not reliable either. A trend may "
            f"be the cause: try {option('time_effects', True)}, or the outcome's "
            "change, diff(y)."
        )
        note = Note("unstable", text)
        if not quiet:
            warn(note, BoundaryWarning)
        return [note]
