"""How much of an error reaches the curves, where a species' speed depends on its concentration.

A front that sharpens itself takes on the same shape again after any disturbance that keeps its
mass. That takes about the distance over which the speed changes. So such a front needs fine cells
only near the places where it is read.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max
from transport_fem.chemistry.stages import NodalStages
from transport_fem.simulation.resolution.lattice import NodeLattice
from transport_fem.simulation.run import Run


class FrontHealing:
    """The speeds of the species in a run of the default scheme, and what they make of errors."""

    def __init__(self, run: Run, nodes: NodalStages, lattice: NodeLattice) -> None:
        self._nodes, self._lattice = nodes, lattice
        self._own = [k for k, (row, column) in enumerate(nodes.couplings) if row == column]
        self._speeds: Array | float = 0.0
        distances = lattice(_distances_to_curves(run))
        self._cells_to_go = [
            lattice.in_cells(distances, axis).min(axis=-1) / widths
            for axis, widths in enumerate(lattice.widths)
        ]

    def speeds(self) -> list[Array]:
        """The speed of each species at the nodes in the last step, over the water's flux, and how
        much it has risen since the last call."""
        before, self._speeds = self._speeds, abs(self._nodes.slopes[self._own])
        return [self._speeds, self._speeds - before]

    def survival(self, speeds: Array, rises: Array, axis: int) -> Array:
        """The share of each cell's error that reaches the curves, for `speeds` on the lattice."""
        lattice = self._lattice
        in_cells = np.moveaxis(lattice.in_cells(speeds, axis), -1, 0)
        fastest, slowest = reduce(np.maximum, in_cells), reduce(np.minimum, in_cells)
        change = _with_neighbours(np.maximum, (fastest - slowest) / (fastest + slowest + 1e-300))
        # A front sharpens where the speed rises with time. One that spreads keeps its errors.
        net, gross = (
            _with_neighbours(np.add, lattice.legendre(r, axis, 0)) for r in (rises, abs(rises))
        )
        sharpening = change * np.maximum(net / (gross + 1e-300), 0) ** 2
        # The true decay is exponential. A power errs on the side of more cells.
        return (1 + (sharpening * self._cells_to_go[axis] / 2) ** 2) ** -2


def _with_neighbours(combine: np.ufunc, of_cells: Array) -> Array:
    """Values of cells combined with those of the cells on both sides, which run into a front."""
    combined = of_cells.copy()
    combine(combined[..., 1:], of_cells[..., :-1], out=combined[..., 1:])
    combine(combined[..., :-1], of_cells[..., 1:], out=combined[..., :-1])
    return combined


def healing_of(run: Run, lattice: NodeLattice) -> FrontHealing | None:
    """The healing in a run, if its chemistry is not linear and its scheme tells the speeds."""
    nodes = run.scheme.nodes
    if not isinstance(nodes, NodalStages) or run.discrete.chemistry.medium.is_linear:
        return None
    return FrontHealing(run, nodes, lattice)


def _distances_to_curves(run: Run) -> Array:
    """From each node to the nearest box that holds the nodes of a curve. Collective."""
    points, observation = run.discrete.nodes.points, run.observation
    distances = np.full(len(points), np.inf)
    for weights in observation.weights(run.stepper.end).T:
        read = points[observation.nodes[weights != 0]]
        corners = np.array([-read, read]).max(axis=1, initial=-np.inf)
        minus_low, high = allreduce_max(run.comm, corners)
        outside = np.maximum(np.maximum(-minus_low - points, points - high), 0)
        distances = np.minimum(distances, np.linalg.norm(outside, axis=1))
    return np.nan_to_num(distances, posinf=0.0)
