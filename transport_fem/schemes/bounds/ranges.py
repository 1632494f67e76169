"""The range of the data and of the solution: the problem's own scale, and its physical bounds."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import gt
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max, collective_errors
from transport_fem.base.rows import next_time
from transport_fem.base.species import each_species
from transport_fem.fem.boundary_data import BoundaryData
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.points import evaluate
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.nodal_values import nodal_values
from transport_fem.fem.raster_values import RasterCellValues
from transport_fem.fem.timing.time_level import inside
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.raster import Raster
from transport_fem.models.schemes import declaration_of
from transport_fem.models.values import is_python_object, varies_in_time

# A formula that is finite at t = 0 has not changed by this fraction of the run.
_SOON = 1e-20


def _reach(values: Array) -> Array:
    """Minus the least and the greatest of each species' values; a maximum merges two of these."""
    return np.array([-values.min(axis=-1, initial=np.inf), values.max(axis=-1, initial=-np.inf)])


class RangesState(NamedTuple):
    """Each range is two rows: minus the least value of each species, and the greatest."""

    seen: Array
    """The range of the solution."""
    data: Array
    """The range of the initial and boundary values so far."""
    expected: Array
    """The range that tolerances are relative to."""
    widened: Array
    """Three rows: whether each species has gains, has losses, and is diluted."""


class ConcentrationRanges:
    """Least and greatest values for each species, over all ranks.

    The physical bounds are the range of the initial and boundary values so far. Whatever adds
    mass by other means lifts the upper bound, and whatever removes it lowers the other to 0.
    """

    def __init__(
        self,
        equation: FormsWithValues,
        data: list[BoundaryData],
        C: Array,
        maps: RasterCellValues,
    ) -> None:
        context, materials = equation.context, equation.parameters.materials
        extremes = equation.timeline.extremes()
        reads_start = declaration_of(equation.numerics.time.scheme).reads_start
        self._comm = context.comm
        self._unsteady = [part for part in data if part.unsteady]
        self._data = initial = allreduce_max(self._comm, _reach(C))
        self.reach = initial.ravel().tolist()
        """Minus the least values that were `seen`, and the greatest; a new list at each change."""
        self._scalar = len(C) == self._comm.size == 1
        self._gains, self._losses, self._dilutes = np.zeros((3, len(C)), dtype=bool)
        self.has_losses = False
        """Whether anything has drawn mass from the domain."""
        self._bounds: tuple[Array, Array] | None = None
        self._taken: dict[str, list[list[float]]] = {}
        """For data with rows, the values that were last admitted."""
        self._steady_until: dict[str, float] = {}
        """For data in steps, the time up to which those values hold."""
        self._lag = 0.1
        """The scale follows the solution once that has left the expected range by this fraction."""
        specification = equation.specification
        is_physical = specification.kind not in ("burgers", "conservation")
        self._floored = is_physical and not specification.is_manufactured
        """Whether sinks stop at 0. Otherwise the equation is solved as it is written."""
        self.on_admit: Callable[[float], None] | None = None
        """A call that may widen the bounds for the equation at a time."""
        self._take([(part, 0.0) for part in data if not part.unsteady])

        end, (low, high) = equation.parameters.end, context.layout.box
        pieces = 32 if specification.unsteady_formulas else 1
        times = [inside(0.0, end, k / pieces) for k in range(pieces + 1)]
        given, fluxes = np.full_like(initial, -np.inf), np.zeros(len(C))
        for part in data:
            samples = np.concatenate(self._samples(part, end, times, extremes, reads_start), 1)
            reach = np.where(part.given, _reach(samples), -np.inf)
            if part.condition.kind == "flux":
                fluxes = np.maximum(fluxes, reach.max(axis=0) / (high - low).max())
            else:
                given = np.maximum(given, part.dilution * reach)
        self._given = allreduce_max(self._comm, given)
        largest = partial(_largest_values, materials, context, maps)
        sources, most = partial(largest, "source"), fluxes
        if specification.is_manufactured:
            most = np.maximum(largest("exact", times[1::4] + extremes) / end, fluxes)
        elif context.signature.reaction is None:
            most = np.maximum(sources(times[1::4] + extremes), fluxes)
        if not context.signature.reaction and varies_in_time([m.source for m in materials]):
            start, soon = (sources([t])[:, None] for t in (times[0], _SOON * end))
            if self._falls(start, soon) and reads_start:
                raise _pole("model.source")
        self.least = 1e-6 * end * allreduce_max(self._comm, most)
        """The finest scale that each species can have."""
        self._expected = np.maximum(initial, self._given)
        self._rescale()

    @property
    def seen(self) -> tuple[Array, Array]:
        """The range of the solution over all nodes and steps."""
        reach = np.array(self.reach).reshape(2, -1)
        return -reach[0], reach[1]

    @property
    def feed(self) -> tuple[Array, Array]:
        """The range of the boundary values over the whole run; infinite if there are none."""
        return -self._given[0], self._given[1]

    @property
    def losses(self) -> Any:
        """For each species, whether anything has drawn it from the domain."""
        return self._losses

    def bounds(self) -> tuple[Array, Array]:
        """The physical bounds, which may be infinite. A new pair whenever they may differ."""
        if self._bounds:
            return self._bounds
        low, high = -self._data[0], self._data[1]
        floor = np.where(self._floored & (low >= 0), 0.0, -np.inf)
        low = np.where(self._dilutes, np.minimum(low, 0), low)
        high = np.where(self._dilutes, np.maximum(high, 0), high)
        self._bounds = np.where(self._losses, floor, low), np.where(self._gains, np.inf, high)
        return self._bounds

    def allow(self, gains: Any = False, losses: Any = False, dilutes: Any = False) -> None:
        """Widen the bounds, for all species or for each. The same call on every rank."""
        self._gains |= gains
        self._losses |= losses
        self._dilutes |= dilutes
        self.has_losses, self._bounds = bool(self._losses.any()), None

    def include(self, low: Array, high: Array) -> None:
        """Count values from `low` to `high` among the data. The same call on every rank."""
        self._data, self._bounds = np.maximum(self._data, [-low, high]), None
        self._expected = np.maximum(self._expected, self._data)
        self._rescale()

    def widen_bounds(self, low: float, high: float) -> None:
        """Move the bounds out to these values, and leave the scale. The same call on every rank."""
        self._data, self._bounds = np.maximum(self._data, [[-low], [high]]), None

    def expect(self, least: Array) -> None:
        """Give each species at least this scale. The same call on every rank."""
        self.least = np.maximum(self.least, least)
        self._rescale()

    def expect_up_to(self, high: Array) -> None:
        """Expect data as high as these values. The same call on every rank."""
        self._expected = np.maximum(self._expected, [self._expected[0], high])
        self._rescale()

    def admit(self, t0: float, t1: float) -> None:
        """Widen the bounds by the boundary data of a step."""
        samples = []
        for part in self._unsteady:
            if t1 <= self._steady_until.get(part.key, 0.0):
                continue
            times = [inside(t0, t1, 1.0)]
            if not part.condition.steps:
                times += [inside(t0, t1, 0.0), inside(t0, t1, 0.5)]
            if not part.tabulated:
                samples += [(part, t) for t in times]
                continue
            values = [[part.tabulated(t, k) for t in times] for k in range(len(part.given))]
            if part.condition.steps and part.tabulated == part.condition.tabulated:
                self._steady_until[part.key] = next_time(part.condition.steps, times[0])
            if values != self._taken.get(part.key):
                self._taken[part.key] = values
                reach = np.array([[-min(own) for own in values], list(map(max, values))])
                self._widen(reach, of_flux=part.condition.kind == "flux")
        self._take(samples)
        if self.on_admit:
            self.on_admit(inside(t0, t1, 1.0))

    def see(self, C: Array) -> None:
        """Take note of a solution."""
        if self._scalar:
            # On a small mesh, this way is several times as fast.
            reach = [-C.item(C.argmin()), C.item(C.argmax())]
        else:
            reach = allreduce_max(self._comm, _reach(C)).ravel().tolist()
        if not any(map(gt, reach, self.reach)):
            return
        self.reach = list(map(max, self.reach, reach))
        if any(map(gt, reach, self._leeway)):
            self._expected = np.maximum(self._expected, np.reshape(reach, (2, -1)))
            self._rescale()

    def state(self) -> RangesState:
        """A copy of all that the ranges need to go on."""
        widened = np.array([self._gains, self._losses, self._dilutes])
        return RangesState(np.reshape(self.reach, (2, -1)), self._data, self._expected, widened)

    def restore(self, state: RangesState) -> None:
        """Go on from a `state`."""
        self.reach, self._data = state.seen.ravel().tolist(), state.data
        self._expected = np.maximum(self._expected, state.expected)
        self._taken, self._steady_until = {}, {}
        self.allow(*state.widened.astype(bool))
        self._rescale()

    def _samples(
        self,
        part: BoundaryData,
        end: float,
        times: list[float],
        extremes: list[float],
        reads_start: bool,
    ) -> list[Array]:
        """Values of a boundary's data that show their range over the run."""
        if not part.unsteady:
            return [part.shown(0.0)]
        if part.condition.rows:
            rows, ends = np.array(part.condition.rows).T, [part(times[0]), part(times[-1])]
            within = rows[1:, rows[0] < end]
            return [within + np.zeros((len(ends[0]), 1)), *ends]
        values = [part.shown(t) for t in times + extremes]
        if not self._falls(values[0], part.shown(_SOON * end)):
            return values
        if reads_start or part.condition.kind == "value":
            raise _pole(f"{part.key}value")
        # Error control follows a pole, as long as that does not set the scale.
        return values[1 : len(times)]

    def _falls(self, start: Array, soon: Array) -> bool:
        """Whether any species' data fall so far at once that they must have a pole at t = 0."""
        sizes = [abs(values).max(axis=-1, initial=0.0) for values in (start, soon)]
        first, then = allreduce_max(self._comm, np.array(sizes))
        return bool((first > 10 * then).any())

    def _rescale(self) -> None:
        self.low, self.high = -self._expected[0], self._expected[1]
        self.magnitude = np.maximum(abs(self._expected).max(axis=0), self.least)
        scale = np.maximum(np.maximum(self.high - self.low, self.least), 1e-9 * self.magnitude)
        self.scale = np.where(scale > 0, scale, 1.0)
        """What tolerances are relative to: the spread of the data and of the solution so far.
        It is a new array whenever it changes."""
        self._leeway = (self._expected + self._lag * self.scale).ravel().tolist()

    def _take(self, samples: list[tuple[BoundaryData, float]]) -> None:
        if not samples:
            return
        found = np.full((2, *self._data.shape), -np.inf)
        for part, t in samples:
            kind = int(part.condition.kind == "flux")
            np.maximum(found[kind], _reach(part.shown(t)), out=found[kind], where=part.given)
        values, fluxes = allreduce_max(self._comm, found)
        self._widen(values, of_flux=False)
        self._widen(fluxes, of_flux=True)

    def _widen(self, reach: Array, of_flux: bool) -> None:
        if of_flux:
            self.allow(gains=reach[1] > 0, losses=reach[0] > 0)
        elif (reach > self._data).any():
            self._data, self._bounds = np.maximum(self._data, reach), None


def _pole(key: str) -> InputError:
    """For a pole at t = 0 where its huge first value would be taken for one that lasts."""
    return InputError(
        f"{key} grows without bound towards t = 0. Limit it with min(), or put t plus a "
        "short time in the place of t."
    )


def _largest_values(
    materials: MaterialTable,
    context: FormContext,
    maps: RasterCellValues,
    name: str,
    times: list[float],
) -> Array:
    """The size of each species' "source" or "exact" on this rank, at some times."""
    layout, names, found = context.layout, materials.species, []
    users: dict[str, list[int]] = {}
    for k in range(len(materials)):
        users.setdefault(
            materials.key_of(k, name) if name == "source" else f"model.{name}", []
        ).append(k)

    def values_of(key: str, source: Any) -> list[Array]:
        when = times if varies_in_time(source) else [0.0]
        if context.make.takes_arrays(source):
            return [context.make.sampled(key, source)[1].values(t) for t in when]
        if is_python_object(source):
            return [nodal_values(context, key, source, t) for t in when]
        if not isinstance(source, str):
            return [maps[source] if isinstance(source, Raster) else np.array(source)]
        # At the centres, since a source may well be singular at a node.
        centres = layout.centres()[np.isin(layout.material_of_cells(), users[key])]
        with collective_errors(context.comm):
            return [evaluate(key, source, centres[:, : layout.dimension], t=t) for t in when]

    for key, (first, *_) in users.items():
        each = (values_of(key, one) for one in each_species(getattr(materials[first], name), names))
        found.append([max(abs(value).max(initial=0.0) for value in values) for values in each])
    return np.max(found, axis=0)
