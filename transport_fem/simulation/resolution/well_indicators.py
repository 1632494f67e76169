"""The error of spreading each well over the cells that meet at it.

No residual shows this error, since the run solves for the spread well as well as it can. It has
three parts. d is the difference from the well to the far end of a cell, z the backward tracer, and
b the mean over the cells less the value at the well:

    the flow in those cells is wrong:       |Q| (1 + dispersivity / h) d(C) d(z)
    the solute enters all over them:        Q (C_injected - C) b(z)
    the well's curve is their mean:         b(C)

The node at the end of a screen also stands for ground beyond it, which matters where C jumps.
"""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import listed
from transport_fem.flow.periods import StressPeriodFlow
from transport_fem.simulation.resolution.applying import grid_of
from transport_fem.simulation.resolution.lattice import NodeLattice
from transport_fem.simulation.run import Run

# Over a cell, a cone averages a half of its rise, and a parabola a third.
_MEAN_OF_RISE = 0.4
# The errors of the flow and of the source mostly cancel around a well. These shares of their bounds
# are left, as measured on wells with exact curves.
_OF_FLOW, _OF_SOURCE = 0.02, 0.2


class WellIndicators:
    """The errors that a run's wells make, from the values at the ends of their cells.

    A well has an arm along each axis and to each side, from its place to the next line.
    """

    def __init__(self, run: Run, flow: StressPeriodFlow, lattice: NodeLattice) -> None:
        self._run, self._flow, lines = run, flow, grid_of(run.problem).lines()
        self._shape = len(flow.screens), len(lines), 2
        self._cells, self._widths = np.zeros(self._shape, int), np.full(self._shape, np.inf)
        self._along_screen = np.zeros(self._shape)
        """For the arms at the ends of a screen, the share of its curve that the end's node has."""
        arms = []
        for k, well in enumerate(run.discrete.parameters.wells.values()):
            places = [[x] for x in well.at]
            if well.screen:
                places[2:] = [sorted(well.screen)]
            spans = [
                abs(x[:, None] - at).argmin(axis=0) for x, at in zip(lines, places, strict=True)
            ]
            for axis, side in np.ndindex(self._shape[1:]):
                start = [np.arange(span[0], span[-1] + 1) for span in spans]
                end, widths = list(start), np.diff(lines[axis])
                if len(start[axis]) > 1:
                    line, cell = spans[axis][side], spans[axis][side] - side
                    start[axis], end[axis] = np.array([[line], [line + 1 - 2 * side]])
                    length = lattice.degree * (lattice.degree + 1) * np.ptp(well.screen)
                    self._cells[k, axis, side] = cell
                    self._along_screen[k, axis, side] = widths[cell] / length
                elif 0 <= (cell := spans[axis][0] - 1 + side) < len(widths):
                    self._cells[k, axis, side], self._widths[k, axis, side] = cell, widths[cell]
                    end[axis] = np.array([cell + side])
                arms += [lattice.vertices(start), lattice.vertices(end)]
        self._nodes, self._counts = np.concatenate(arms), np.array([len(arm) for arm in arms])
        self._lattice = lattice
        self._forward = [(0.0, self._at_ends(run.scheme.C))]
        self._backward: list[tuple[float, Array]] = []

    def see_step(self, t: float, C: Array) -> None:
        """Take note of the concentrations at the end of a step. Collective."""
        self._forward.append((t, self._at_ends(C)))

    def see_backward_step(self, dt: float, z: Array) -> None:
        """Take note of the backward tracer in a step of some length. Collective."""
        self._backward.append((dt, self._at_ends(z)))

    def add_errors(self, by_axis: list[Array], heights: Array, scales: Array) -> None:
        """Add the errors of the arms to those of their cells along each axis. The curves have
        `heights`, and the species `scales`. Another backward tracer may follow."""
        errors = self._errors(heights[:, -len(self._cells) :], scales)
        self._backward = []
        for axis, of_cells in enumerate(by_axis):
            np.add.at(of_cells, self._cells[:, axis], errors[:, axis])

    def _at_ends(self, values: Array) -> Array:
        """Rows of nodal values at both ends of each arm, as (..., wells, axes, sides, ends). Along
        a screen they are means."""
        at_nodes = self._lattice.gathered(values)[..., self._nodes]
        sums = np.add.reduceat(at_nodes, np.cumsum(self._counts) - self._counts, axis=-1)
        return (sums / self._counts).reshape(*values.shape[:-1], *self._shape, 2)

    def _errors(self, heights: Array, scales: Array) -> Array:
        times, C = map(np.array, zip(*self._forward, strict=True))
        steps, z = map(np.array, zip(*self._backward, strict=True))
        flow, durations = self._flow, np.diff(times, prepend=0.0)
        rates = flow.rates[flow.periods_at(times - durations / 2)][:, None, :, None, None]
        injected = flow.concentrations(times - durations / 2)[..., None, None]
        rise_of_C, rise_of_z = C[..., 1] - C[..., 0], z[..., 1] - z[..., 0]
        per_scale = 1 / scales[:, None, None, None]

        def convolved(forward: Array, backward: Array) -> Array:
            forward, backward = (abs(forward) * per_scale).max(axis=1), abs(backward)
            return np.minimum(
                forward.max(axis=0) * np.tensordot(steps, backward, 1),
                np.tensordot(durations, forward, 1) * backward.max(axis=0),
            )

        mixing = np.isfinite(self._widths) * _OF_FLOW * (1 + self._dispersivity() / self._widths)
        of_flow = mixing * convolved(rates * rise_of_C, rise_of_z)
        of_source = _OF_SOURCE * convolved(
            np.maximum(rates, 0) * (injected - C[..., 0]), self._bias(rise_of_z)
        )
        misread = abs(self._bias(rise_of_C)) + self._along_screen * abs(rise_of_C)
        of_curve = (rates <= 0) * misread / heights[..., None, None]
        return of_flow + of_source + of_curve.max(axis=(0, 1))

    def _bias(self, rises: Array) -> Array:
        """Half of the mean over the two cells along each axis, less the value at the well. The
        narrower cell has the larger share."""
        shares = 1 / self._widths
        shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
        return _MEAN_OF_RISE / 2 * (shares * rises).sum(axis=-1, keepdims=True)

    def _dispersivity(self) -> float:
        """The largest that any material gives as a number."""
        materials = self._run.discrete.parameters.materials
        given = [x for model in materials for x in listed(getattr(model, "dispersivity", 0.0))]
        return max((x for x in given if isinstance(x, float)), default=0.0)
