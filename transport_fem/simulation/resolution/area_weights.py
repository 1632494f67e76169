"""How the area above a limit L changes with the concentration at each node of a grid.

The area is the integral of H(C - L) over the plan, so it changes by that of delta(C - L) dC. The
delta function is smoothed to a Gaussian in ln C, since a coarse grid has few nodes near the limit.
In 3D the weight of each vertical goes to its greatest value.
"""

from __future__ import annotations

import math

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.simulation.resolution.lattice import NodeLattice
from transport_fem.simulation.run import Run

# The standard deviation of the Gaussian, in ln C.
_WIDTH = 0.7


class AreaWeights:
    """Follows the weights L dA/dC of a run's areas from its start. Every call is collective."""

    def __init__(self, run: Run, lattice: NodeLattice) -> None:
        assert run.plan
        self._run, self._lattice, self._names = run, lattice, list(run.plan.limits)
        self._species = [run.problem.model.names.index(name) for name in self._names]
        nodes = run.discrete.nodes
        points = lattice(nodes.points.T)
        self._limits = np.reshape(list(run.plan.limits.values()), (-1, *[1] * len(points)))
        x, y = (np.gradient(points[axis], axis=axis) for axis in range(2))
        self._plan_areas = abs(x * y)
        first = nodes.space.dofmap.index_map.local_range[0]
        self._nodes = lattice(first + np.arange(nodes.count)) - first
        """At each point of the lattice, the number of its node, counted from this rank's first."""
        self._integral = np.zeros((len(self._names), *self._plan_areas.shape))
        self._on_outlines = [np.zeros((len(self._names), len(w))) for w in lattice.widths]

    def see_step(self, dt: float, C: Array) -> None:
        """Take note of the values at the end of a step."""
        lattice = self._lattice
        ratios = lattice(C[self._species]) / self._limits
        logarithms = np.log(np.maximum(ratios, 1e-9)) / _WIDTH
        weights = self._plan_areas * np.exp(-(logarithms**2) / 2) / _WIDTH / math.sqrt(2 * math.pi)
        if len(lattice.widths) == 3:
            weights *= np.arange(ratios.shape[-1]) == ratios.argmax(axis=-1, keepdims=True)
        self._integral += dt * weights
        for axis, largest in enumerate(self._on_outlines):
            lacking = lattice.interpolation_error(
                lattice.legendre(ratios, axis, lattice.degree), axis
            )
            # The outline stays within its cell, however steep the front is.
            lacking /= np.maximum(lattice.legendre(ratios, axis, 0), 1)
            errors = lacking * lattice.degree * lattice.legendre(weights, axis, 0)
            by_cell = errors.reshape(len(largest), -1, errors.shape[-1]).sum(axis=1)
            np.maximum(largest, by_cell, out=largest)

    def scales_and_load(self, peaks: dict[str, float]) -> tuple[Array, Array]:
        """For the areas that have some peaks, the limit of each species or 0, and the mean weights
        in time on this rank's nodes, over the peaks."""
        heights, count = self._heights(peaks), self._run.discrete.nodes.count
        scales, load = np.zeros(len(self._run.scheme.C)), np.zeros(count)
        scales[self._species] = self._limits.ravel() * np.isfinite(heights)
        mean = (self._integral.T / heights).T.max(axis=0) / self._run.stepper.t
        is_owned = (self._nodes >= 0) & (self._nodes < count)
        load[self._nodes[is_owned]] = mean[is_owned]
        return scales, load

    def on_outlines(self, peaks: dict[str, float], axis: int) -> Array:
        """For each cell along an axis, the error of interpolation on the outlines, at its worst
        time and over the peaks."""
        return (self._on_outlines[axis] / self._heights(peaks)[:, None]).max(axis=0)

    def _heights(self, peaks: dict[str, float]) -> Array:
        return np.array([peaks.get(name, np.inf) for name in self._names])
