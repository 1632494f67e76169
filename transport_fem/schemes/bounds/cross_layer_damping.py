"""Dispersion across flat cells, where an isotherm's slope changes much within one step.

That dispersion is very stiff, and a stage's matrix holds it with the slope dC/ds of the step's
start. Where a front enters a node the true slope is far greater, and the stages would blow the
rounding errors between the layers up. So across the layers, the change in C is kept near the one
that the matrix foresees. That alters neither a well resolved step, nor layers that are alike.
"""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.solvers.assembly import SparsityPattern
from transport_fem.fem.solvers.matrix import transposed
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.forms.cell_axes import FLAT

# The method damps a stiff mode if its matrix is right to within about 45 %.
_LEEWAY = 0.2


@cached_per_model
def _short_edges(
    context: FormContext, pattern: SparsityPattern, held: tuple[str, ...]
) -> tuple[Any, Any, Any]:
    """The entries in a pattern, the rows and the columns of the edges between free nodes that are
    far shorter than others at both their ends. `held` are the keys of the Dirichlet nodes."""
    # The cells of a site may fall dry, and are then flat whatever their height in the mesh.
    axes = context.nodes.points.T[: 2 if context.specification.is_site else None]
    points = [pattern.with_neighbours(x) for x in axes]

    def squares(rows: slice, entries: slice) -> Any:
        columns, lengths = pattern.columns[entries], pattern.lengths[rows]
        return sum((np.repeat(x[rows], lengths) - x[columns]) ** 2 for x in points)

    # Part by part, to save memory.
    longest, short = np.empty(pattern.size), np.empty(len(pattern.columns), dtype=bool)
    for rows, entries, starts in pattern.parts:
        longest[rows] = np.maximum.reduceat(squares(rows, entries), starts)
    for key in held:
        longest[context.data_nodes[key]] = 0.0
    longest = pattern.with_neighbours(longest)
    for rows, entries, _ in pattern.parts:
        at_row = np.repeat(longest[rows], pattern.lengths[rows])
        both = np.minimum(at_row, longest[pattern.columns[entries]])
        short[entries] = FLAT * squares(rows, entries) < both
    short[pattern.diagonal] = False
    edges = np.flatnonzero(short)
    return edges, np.searchsorted(pattern.starts, edges, side="right") - 1, pattern.columns[short]


class ThinCellDispersionDamping:
    """Damps the differences between layers of flat cells that a stage's matrix does not foresee."""

    def __init__(
        self, context: FormContext, operator: TransportOperator, held: tuple[str, ...]
    ) -> None:
        self._operator = operator
        self._entries, self._rows, self._columns = _short_edges(context, operator.pattern, held)
        self.present = bool(allreduce_max(context.comm, len(self._entries)))
        self._couplings: list[Array] = []
        self._version = -1

    def refresh(self) -> None:
        """Follow the transport operator, as it was last linearised."""
        operator = self._operator
        if self._version != operator.version:
            self._version = operator.version
            symmetric = (np.maximum(K, transposed(operator.pattern, K)) for K in operator.distinct)
            self._couplings = [np.maximum(-values[self._entries], 0) for values in symmetric]

    def restrain(self, change: Array, foreseen: Array, R: Array) -> None:
        """Take from the residual R the dispersion of the `change` in C beyond the `foreseen`."""
        beyond, leeway = change - foreseen, _LEEWAY * abs(foreseen)
        excess = beyond - np.clip(beyond, -leeway, leeway)
        for values, residual, couplings in zip(excess, R, cycle(self._couplings)):
            across = (
                values[self._rows] - self._operator.pattern.with_neighbours(values)[self._columns]
            )
            residual += np.bincount(self._rows, couplings * across, len(values))
