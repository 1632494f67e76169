"""How much of a run's error is due to each row of a grid's cells along each axis.

This is the dual-weighted residual method of Becker and Rannacher. A curve errs by about

    sum over cells, axes and time of  e(C) (4 (2p + 1) D / h^2 e(z) + 2 |u| / h a(z)) volume.

z is the backward tracer and p the degree. Along the axis, h is the cell's width, D the dispersion
and u the velocity; a is the highest Legendre coefficient, and e the size of the next, which the
cell lacks. The sum over time is a convolution, which Young's inequality bounds. Mass that is moved
to a neighbour to keep the bounds counts with the slope of z.

An area above a limit is a curve whose weights move with its outline: see `area_weights.py`. It also
errs by e(C) on the outline itself.

A run with no curves is judged by e(C) itself: at the end, and as its mean over time.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import NotConverged
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.mass import nodal_volumes
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.flow.periods import StressPeriodFlow
from transport_fem.simulation.resolution.applying import grid_of
from transport_fem.simulation.resolution.area_weights import AreaWeights
from transport_fem.simulation.resolution.backward_tracer import BackwardTracer
from transport_fem.simulation.resolution.difference import (
    field_heights,
    judged_heights,
    peak_areas,
)
from transport_fem.simulation.resolution.equidistribution import AxisErrors
from transport_fem.simulation.resolution.healing import healing_of
from transport_fem.simulation.resolution.lattice import NodeLattice
from transport_fem.simulation.resolution.well_indicators import WellIndicators
from transport_fem.simulation.run import Run

# Steps wait to be measured together, up to this many nodal values.
_BATCH_VALUES = 100_000
# Mass that keeps the bounds moves about one node, and is counted where it leaves and arrives.
_OF_MOVED_MASS = 0.3


class _TimeNorms:
    """The largest value, the sum and the integral over time of some arrays, which are measured on
    the nodal values of each step."""

    def __init__(self, measure: Callable[[Array], list[Array]], nodes: int) -> None:
        self._measure, self._batch = measure, max(_BATCH_VALUES // nodes, 1)
        self._waiting: list[tuple[float, Array]] = []
        self.largest: list[Array] = []
        self.sum: list[Array] = []
        self.integral: list[Array] = []

    def add(self, dt: float, values: Array) -> None:
        """Take note of the values that hold for a step. They must not change afterwards."""
        self._waiting.append((dt, values))
        if len(self._waiting) >= self._batch:
            self.catch_up()

    def catch_up(self) -> None:
        """Measure the steps that wait."""
        if not self._waiting:
            return
        durations, values = map(np.array, zip(*self._waiting, strict=True))
        self._waiting = []
        for k, sizes in enumerate(self._measure(values)):
            largest, integral = sizes.max(axis=0), np.tensordot(durations, sizes, 1)
            if k == len(self.largest):
                self.largest.append(largest)
                self.sum.append(sizes.sum(axis=0))
                self.integral.append(integral)
            else:
                np.maximum(self.largest[k], largest, out=self.largest[k])
                self.sum[k] += sizes.sum(axis=0)
                self.integral[k] += integral


class ErrorIndicators:
    """Follows a run on a grid from its start, and then tells where its error is made. Every call is
    collective."""

    def __init__(self, run: Run) -> None:
        self._run, grid, nodes = run, grid_of(run.problem), run.discrete.nodes
        has_box_cells = grid.cell_type not in ("triangle", "tetrahedron")
        self._lattice = lattice = NodeLattice(nodes, grid.lines(), has_box_cells)
        self._axes = range(grid.dimension)
        self._healing = healing_of(run, lattice)
        flow = run.discrete.flow.darcy
        self._wells = None
        if isinstance(flow, StressPeriodFlow) and flow.screens:
            self._wells = WellIndicators(run, flow, lattice)
        self._forward = _TimeNorms(self._forward_errors, nodes.count_overall)
        self._areas = AreaWeights(run, lattice) if run.plan and run.plan.limits else None
        self._corrections = run.scheme.track_corrections()
        self._times = [0.0]
        self._stored, self._dissolved = np.zeros((2, len(run.scheme.C)))
        self._sampled_C = np.zeros_like(run.scheme.C)

    def see_step(self) -> None:
        """Take note of the step that the run has just taken."""
        run, C = self._run, self._run.scheme.C
        rows = [C, self._corrections, *(self._healing.speeds() if self._healing else [])]
        self._forward.add(run.stepper.t - self._times[-1], np.array(rows))
        if self._areas:
            self._areas.see_step(run.stepper.t - self._times[-1], C)
        self._corrections[:] = 0.0
        self._times.append(run.stepper.t)
        if self._wells:
            self._wells.see_step(run.stepper.t, C)
        if len(self._times).bit_count() == 1 or run.finished:
            volumes = nodal_volumes(run.discrete.context)
            self._stored += abs(run.scheme.mass())
            self._dissolved += abs(allreduce_sum(run.comm, C @ volumes))
            self._sampled_C = np.where(abs(C) > abs(self._sampled_C), C, self._sampled_C)

    def by_axis(self) -> list[AxisErrors]:
        """For each axis, the error due to the width of each cell, over the curves' peaks."""
        self._forward.catch_up()
        heights, peaks = judged_heights(self._run), peak_areas(self._run)
        if peaks or np.isfinite(heights).any():
            with suppress(NotConverged):
                return self._of_curves_and_areas(heights, peaks)
        order = self._lattice.degree + 1
        return [self._along(axis, self._of_field(axis), order, add_up=False) for axis in self._axes]

    def _along(self, axis: int, errors: Array, order: float, **more: Any) -> AxisErrors:
        grid, errors = grid_of(self._run.problem), np.nan_to_num(errors, posinf=0.0) + 1e-30
        return AxisErrors(
            grid.lines()[axis], errors, order, grid.along_axes("breaks")[axis], **more
        )

    def _of_field(self, axis: int) -> Array:
        run, mean = self._run, self._forward.integral[axis][0] / self._run.stepper.t
        final = self._interpolation_error(self._lattice(run.scheme.C), axis)
        sizes = _worst_species(final + mean, field_heights(run))
        return sizes.reshape(-1, sizes.shape[-1]).max(axis=0)

    def _of_curves_and_areas(self, heights: Array, peaks: dict[str, float]) -> list[AxisErrors]:
        parts = [self._of_curves(heights)] if np.isfinite(heights).any() else []
        if peaks:
            parts.append(self._of_areas(peaks, np.full_like(heights, np.inf)))
        # In theory a curve converges with twice the degree, which no usual grid shows. An area
        # converges as the field does.
        degree = self._lattice.degree
        order = degree + 1 if peaks else min(2 * degree, degree + 2)
        worst = (np.max(of_axis, axis=0) for of_axis in zip(*parts, strict=True))
        return [
            self._along(axis, errors + at_wells, order, at_wells=at_wells)
            for axis, (errors, at_wells) in enumerate(worst)
        ]

    def _of_curves(self, heights: Array) -> list[Array]:
        """The errors of the curves, as `_traced_back` gives them. `heights` are those of each
        species' curves, and infinite where a curve is not judged."""
        judged = np.isfinite(heights)
        scales = np.where(judged, heights, 0.0).max(axis=1)
        load = partial(self._load_of_curves, (scales[:, None] / heights).max(axis=0))
        # These are sums over the curves, of which only the worst counts. Of a few, that is most.
        share = 1 / max((judged.any(axis=0).sum() - 2) / 3, 1)
        return [share * errors for errors in self._traced_back(load, scales, heights)]

    def _of_areas(self, peaks: dict[str, float], no_heights: Array) -> list[Array]:
        """The errors of the areas that have these peaks, as `_traced_back` gives them."""
        assert self._areas
        scales, load = self._areas.scales_and_load(peaks)
        by_axis = self._traced_back(lambda _: load, scales, no_heights)
        for axis, errors in enumerate(by_axis):
            errors[0] += self._areas.on_outlines(peaks, axis)
        return by_axis

    def _traced_back(
        self, load: Callable[[float], Array], scales: Array, heights: Array
    ) -> list[Array]:
        """For each axis, a row of the cells' own errors and a row of those due to wells, by the
        backward tracer of a `load`. A species that is not judged has 0 among the `scales`."""
        backward = self._backward(load, self._least_capacity(scales > 0))
        # A species that reaches no curve may still act on those that do.
        anywhere = abs(np.array(self._run.discrete.ranges.seen)).max(axis=0)
        scales = np.where(scales > 0, scales, np.maximum(anywhere, field_heights(self._run)))
        errors = [self._convolved(backward, scales, axis) for axis in self._axes]
        at_wells = [np.zeros_like(sizes) for sizes in errors]
        if self._wells:
            self._wells.add_errors(at_wells, heights, scales)
        return [np.array(rows) for rows in zip(errors, at_wells, strict=True)]

    def _load_of_curves(self, curve_weights: Array, t: float) -> Array:
        observation, load = self._run.observation, np.zeros(self._run.discrete.nodes.count)
        load[observation.nodes] = observation.weights(t) @ curve_weights
        return load

    def _convolved(self, backward: _TimeNorms, scales: Array, axis: int) -> Array:
        """The bound on the convolution of e(C) and the moved mass with a backward tracer."""
        forward = self._forward
        sizes = _worst_species(forward.largest[axis][0], scales) * backward.integral[axis][0]
        if not self._healing:
            # Only then does the tracer keep the pace of every front.
            integral = _worst_species(forward.integral[axis][0], scales)
            sizes = np.minimum(sizes, integral * backward.largest[axis][0])
        moved = _worst_species(forward.sum[axis][1], scales)
        sizes += _OF_MOVED_MASS * moved * backward.largest[axis][1]
        return sizes.reshape(-1, sizes.shape[-1]).sum(axis=0)

    def _interpolation_error(self, C: Array, axis: int) -> Array:
        lattice = self._lattice
        return lattice.interpolation_error(lattice.legendre(C, axis, lattice.degree), axis)

    def _forward_errors(self, steps: Array) -> list[Array]:
        """For each axis, e(C) and the mass that was moved, as far as they reach the curves."""
        C, moved, *speeds = np.moveaxis(self._lattice(steps), 1, 0)
        errors = []
        for axis in self._axes:
            both = self._interpolation_error(C, axis), self._lattice.legendre(moved, axis, 0)
            errors.append(np.stack(both, axis=1))
            if self._healing:
                errors[-1] *= self._healing.survival(speeds[0], speeds[1], axis)[:, None]
        return errors

    def _least_capacity(self, species: Any) -> float:
        """The least ratio of the stored to the dissolved mass among some species."""
        with np.errstate(all="ignore"):
            capacities = (self._stored / self._dissolved)[species]
        return min(capacities[np.isfinite(capacities) & (capacities > 0)], default=1.0)

    def _backward(self, load: Callable[[float], Array], capacity: float) -> _TimeNorms:
        """For each axis, the norms of what multiplies e(C), and those of the slope of z."""
        run, lattice, degree = self._run, self._lattice, self._lattice.degree
        tracer = BackwardTracer(run, load, capacity, self._sampled_C)
        factors: list[tuple[Array, Array]] = []

        def weights(z: Array) -> list[Array]:
            values, sizes = lattice(z), []
            for axis, (dispersive, advective) in enumerate(factors):
                highest = lattice.legendre(values, axis, degree)
                lacking = lattice.interpolation_error(highest, axis)
                slope = abs(lattice.legendre(values, axis, 1))
                sizes.append(np.stack([dispersive * lacking + advective * abs(highest), slope], 1))
            return sizes

        norms, version = _TimeNorms(weights, run.discrete.nodes.count_overall), None
        for dt, z in tracer.steps(np.diff(self._times).tolist()):
            if version != tracer.operator.version:
                version = tracer.operator.version
                norms.catch_up()
                factors[:] = [self._factors(tracer.operator, axis) for axis in self._axes]
            norms.add(dt, z)
            if self._wells:
                self._wells.see_backward_step(dt, z)
        norms.catch_up()
        return norms

    def _factors(self, operator: TransportOperator, axis: int) -> tuple[Array, Array]:
        """What multiplies e(z) and a(z). The moments of K's rows give u and D times the volume."""
        pattern, lattice, degree = operator.pattern, self._lattice, self._lattice.degree
        x = self._run.discrete.nodes.points[:, axis]
        offsets = pattern.by_column(x) - pattern.by_row(x)
        first = operator.K.values[0] * offsets
        moments = abs(np.array([pattern.reduce_rows(np.add, m) for m in (first, first * offsets)]))
        advection, twice_dispersion = degree * lattice.legendre(lattice(moments), axis, 0)
        widths = lattice.widths[axis]
        return 2 * (2 * degree + 1) * twice_dispersion / widths**2, 2 * advection / widths


def _worst_species(sizes: Array, scales: Array) -> Array:
    """The largest over the first axis, of each species' sizes over its scale."""
    return (sizes.T / scales).T.max(axis=0)
