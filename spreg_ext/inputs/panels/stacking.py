"""Stack the cells that are present, period by period, with weights among them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...exceptions import InputError, option
from ...kernels.arrays import Indices, Mask
from ...kernels.matrices.matrix import SpatialMatrix
from ..dataset import each_matrix
from ..tables.layout import Layout
from ..tables.table import Table
from ..weights.islands import among
from ..weights.loading import cut

Matrices = dict[str, SpatialMatrix]


@dataclass(frozen=True)
class Stack:
    """`present` marks the cells that are used, and `alone` those without neighbours.

    The latter are as found, before `islands=` dropped or attached them.
    """

    present: Mask
    alone: Mask
    matrices: Matrices

    @classmethod
    def of(
        cls,
        maps: Mapping[str, SpatialMatrix],
        present: Mask,
        table: Table,
        layout: Layout,
        islands: str,
    ) -> "Stack":
        """Cut the maps to each period's units, and set the parts on a diagonal."""
        # `among` reads a unit's shape from its first period, where it may be absent.
        placed = np.where(present, layout.rows, layout.rows.max(axis=1)[:, None])
        layout = replace(layout, rows=placed)
        present, alone, parts = present.copy(), np.zeros_like(present), []
        for t in np.flatnonzero(present.any(axis=0)):
            used = np.flatnonzero(present[:, t])
            _, part, _ = among(maps, used, table, layout, "keep")
            for matrix in part.values():
                alone[used[matrix.islands], t] = True
            if islands == "attach" and len(used) > 1 and alone[:, t].any():
                _, part, _ = among(maps, used, table, layout, islands)
            elif islands != "keep" and alone[:, t].any():
                present[:, t] = False
                with suppress(InputError):  # no unit of this period has a neighbour
                    used, part, _ = among(maps, used, table, layout, "drop")
                    present[used, t] = True
            if present[:, t].any():
                parts.append(part)
        if not parts:
            raise InputError(
                f"{option('islands', 'drop')} leaves no row, since none has a "
                "neighbour in its period. Use wider weights, or "
                f"{option('islands', 'attach')}."
            )
        names = {id(matrix): name for name, matrix in maps.items()}
        blocks = {
            key: SpatialMatrix(sparse.block_diag([p[name].csr for p in parts], "csr"))
            for key, name in names.items()
        }
        return cls(present, alone, {name: blocks[id(m)] for name, m in maps.items()})

    @property
    def places(self) -> tuple[Indices, Indices]:
        """The unit and the period of each stacked row, as positions in the layout."""
        periods, units = np.nonzero(self.present.T)
        return units, periods


def cut_all(matrices: Mapping[str, SpatialMatrix], positions: Indices) -> Matrices:
    """Each matrix among some rows. Names that share one go on sharing it."""
    return each_matrix(matrices, cut, positions)
