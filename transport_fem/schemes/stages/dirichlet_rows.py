"""The rows of a stage's system that take the Dirichlet nodes to their values."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.boundary_data import DirichletValues
from transport_fem.fem.solvers.matrix import BlockMatrix


class DirichletRows:
    """The rows of the Dirichlet nodes. Where all species are prescribed, they are the identity.

    Where some species are free, a prescribed one's row is its row of P = dC/dx over the diagonal,
    so that it keeps its value whatever the others do.
    """

    def __init__(self, nodes: NodalStages, fixed: DirichletValues) -> None:
        self._nodes = nodes
        self.hold(fixed)

    def hold(self, fixed: DirichletValues) -> None:
        """From now on, hold these nodes."""
        self._fixed = fixed
        self.present, self.entries = fixed.present, fixed.entries
        if self.present:
            self._increment_to = self._nodes.increment_to(fixed.nodes)
        self._off_diagonal: list[tuple[int, int, Array]] = []

    def fix_rows(self, matrix: BlockMatrix, units: Array | None) -> None:
        """Set the rows in a matrix whose species are measured in some units."""
        fixed, pattern, couplings = self._fixed, matrix.pattern, self._nodes.couplings
        if not fixed.partly:
            matrix.fix_rows(fixed.nodes)
            return
        P = dict(zip(couplings, self._nodes.slopes[:, fixed.nodes], strict=True))
        self._off_diagonal = []
        for values, (a, b) in zip(matrix.values, couplings, strict=True):
            held, ratio = fixed.held[a], np.ones(len(fixed.nodes))
            if a != b:
                ratio = np.divide(P[a, b], P[a, a], out=0 * ratio, where=held & (P[a, a] != 0))
                self._off_diagonal.append((a, b, ratio))
            values[pattern.entries(fixed.nodes[held])] = 0.0
            scale = 1.0 if units is None else units[b, 0] / units[a, 0]
            values[pattern.diagonal[fixed.nodes[held]]] = scale * ratio[held]

    def load(self, values: Array, h: float) -> Array:
        """The rows' right-hand sides, for the values that C is to have at those nodes."""
        if not self._fixed.partly:
            return self._increment_to(values, h)
        x = self._increment_to(
            np.where(self._fixed.held, values, self._nodes.C[:, self._fixed.nodes]), h
        )
        load = x.copy()
        for a, b, ratio in self._off_diagonal:
            load[a] += ratio * x[b]
        return load

    def put(self, load: Array, R: Array) -> None:
        """Set the right-hand sides of the prescribed species in R."""
        R[self._fixed.entries] = load[self._fixed.held]
