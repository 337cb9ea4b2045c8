"""`SourceSummary`: a source region without its rows."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Literal, Self, Unpack

import numpy as np
import pandas as pd
from scipy import linalg

from ...compat import Versioned
from ...exceptions import InputError, advice, option
from ...inputs.dataset import Dataset, prepare
from ...inputs.formulas.formula import formula_table
from ...inputs.messages import require_choice
from ...inputs.options import Options, Settings, require_flag
from ...kernels.arrays import Array
from ...kernels.matrices.logdet import Curve, EigenCurve
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.matrices.spectrum import Interval, Unbounded
from ...kernels.parallel import workers
from ...kernels.solvers.projection import lengths
from . import summary_file
from .region import Region
from .summary_file import ChebyshevCurve
from .target import lag_matrices

FEWEST_UNITS = 2  # a source's own constant takes up one
EIGENVALUE_UNITS = 600  # beyond it, eigenvalues take longer than the series' factors


class UnusableSource(InputError):
    """A source is well formed, but nothing can be learnt from it."""


@dataclass(frozen=True, eq=False, repr=False)
class SourceSummary(Versioned):
    """All that `TranSAR` needs of a source region, in a file that can be shared.

    It holds the means and cross-products of x, y and their spatial lags, and the
    log-determinant curve of the weights, and gives the same fit as the rows do.

    A summary is no formal guarantee of privacy. It holds no ids, geometry or rows, but
    cross-products can disclose a unit's values: for instance, when a dummy marks one
    unit, or the columns outnumber the rows.

    Attributes
    ----------
    n : int
        The number of units.
    name_y, name_x, name_w
        The names of the outcome, the regressors and the lag matrices.

    Examples
    --------
    >>> import spreg_ext as sx
    >>> counties = sx.datasets.turnout()
    >>> ohio = counties[counties["STATE"] == "OH"]
    >>> sx.SourceSummary.from_formula("pc_turnout ~ pc_college", ohio, "queen")
    <SourceSummary of 'pc_turnout': n=88, k=1, lags=1>
    """

    n: int
    name_y: str
    name_x: tuple[str, ...]
    name_w: tuple[str, ...]
    _region: Region

    @classmethod
    def from_data(
        cls,
        y: Any,
        x: Any,
        w: Any,
        *,
        instruments: bool = True,
        m: Literal["same"] | None = None,
        n_jobs: int | None = None,
        **options: Unpack[Options],
    ) -> Self:
        """Summarise a region.

        Parameters
        ----------
        y, x, w
            As in :class:`TranSAR`.
        instruments : bool
            Whether to hold the lags of x, which ``loss="2sls"``, `slx_lags` and `m`
            need. Without them, the summary is a third of the size or less.
        m : None or "same"
            "same" lets the summary serve fits with an error process too. Its file
            has version 2 of the format.
        n_jobs : int, optional
            Workers for the log-determinants of a large map.
        **options
            `name_y`, `name_x`, `missing`, `align`, `islands` and `sample_weight`, as
            in every model. Weights must be in the same unit as the target's.

        Returns
        -------
        SourceSummary
        """
        require_flag("instruments", instruments)
        require_choice("m", m, [None, "same"])
        settings = Settings.of(options, cls)
        if settings.robust:
            remedy = f"give {option('robust=')} to {advice('TranSAR', 'transfer')}"
            raise InputError(f"A summary has no standard errors: {remedy}.")
        sample = prepare(y, x, lag_matrices(w), settings, recognise_constant=False)
        matrix, *others = sample.using("sparse").matrices.values()
        if others and not instruments:
            raise InputError(
                "A summary with several lag matrices serves only loss='2sls', so it "
                "needs instruments=True."
            )
        if m and (others or not instruments):
            raise InputError("m='same' needs one matrix in w, and instruments=True.")
        summary = cls._of(sample, False, 2 * instruments, m is not None)
        region = replace(summary._region, root=_canonical(summary._region.root))
        if not others:
            with workers(n_jobs):
                region = replace(region, logdet=_portable_curve(matrix))
        return replace(summary, _region=region)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: Any,
        *,
        ids: str | None = None,
        **options: Any,
    ) -> Self:
        """Summarise a region from a formula and a frame.

        Every region must code its columns alike: name the levels of a categorical,
        as in ``C(kind, levels=[...])``, and avoid transforms that learn from the
        rows, such as ``scale`` and ``bs``.
        """
        return cls.from_data(formula_table(formula, data, ids=ids), None, w, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write versioned JSON. An existing file is replaced whole, or not at all."""
        names = self.name_y, self.name_x, self.name_w
        summary_file.write(path, (self.n, *names, self._region))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote, in this release or an earlier one."""
        return cls(*summary_file.read(path))

    def __repr__(self) -> str:
        sizes = f"n={self.n}, k={len(self.name_x)}, lags={len(self.name_w)}"
        return f"<SourceSummary of {self.name_y!r}: {sizes}>"

    @classmethod
    def _of(cls, sample: Dataset, likelihood: bool, powers: int, errors: bool) -> Self:
        """A summary for use here and now, which may refer to the matrices."""
        links = [np.diff(matrix.csr.indptr) for matrix in sample.matrices.values()]
        if not all(map(np.any, links)) or np.count_nonzero(sum(links)) < FEWEST_UNITS:
            raise UnusableSource(
                f"A source needs {FEWEST_UNITS} or more units that have neighbours."
            )
        if np.ptp(sample.y) == 0:
            raise UnusableSource("The outcome is constant.")
        # An island's lag of zero sets it apart by rho times the level of y, and
        # that one residual would pull the pooled rho towards zero.
        region = Region.of(sample, likelihood, powers, errors, islands=False)
        if likelihood and len(sample.matrices) == 1:
            _ = next(iter(sample.matrices.values())).logdet  # while a worker has it
        names = sample.name_y, sample.table.names, tuple(sample.matrices)
        return cls(len(sample.y), *names, replace(region.shortened(), ones=1.0))


def _portable_curve(matrix: SpatialMatrix) -> Curve:
    """The exact log-determinant, in a form that needs no matrix."""
    if isinstance(matrix.interval, Unbounded):
        return EigenCurve(np.zeros(1), Interval(*matrix.interval.limits))
    if matrix.n <= EIGENVALUE_UNITS or matrix.is_dense:
        return EigenCurve(matrix.eigenvalues, matrix.interval)
    return ChebyshevCurve.of(matrix)


def _canonical(root: Array) -> Array:
    """The pivoted Cholesky factor, which tells no more than the cross-products do."""
    scale = lengths(root) * (1 + 1e-9 * np.arange(root.shape[1]))
    r, order = linalg.qr(root / scale, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(r.diagonal()) > 1e-13)
    r = r[:rank] * np.sign(r.diagonal()[:rank, None])
    return r[:, np.argsort(order)] * scale + 0.0
