"""The ranges of a problem on a mesh, from samples of its boundary data and its sources."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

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
from transport_fem.schemes.bounds.ranges import ConcentrationRanges, RangesState, reach_of

# A formula that is finite at t = 0 has not changed by this fraction of the run.
_SOON = 1e-20


class RangesOfData(ConcentrationRanges):
    """The ranges of an equation's data, which are admitted as the steps reach them."""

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
        specification = equation.specification
        is_physical = specification.kind not in ("burgers", "conservation")
        super().__init__(context.comm, C, is_physical and not specification.is_manufactured)
        self._unsteady, initial = [part for part in data if part.unsteady], self._data
        self._taken: dict[str, list[list[float]]] = {}
        """For data with rows, the values that were last admitted."""
        self._steady_until: dict[str, float] = {}
        """For data in steps, the time up to which those values hold."""
        self.on_admit: Callable[[float], None] | None = None
        """A call that may widen the bounds for the equation at a time."""
        self._take([(part, 0.0) for part in data if not part.unsteady])

        end, (low, high) = equation.parameters.end, context.layout.box
        pieces = 32 if specification.unsteady_formulas else 1
        times = [inside(0.0, end, k / pieces) for k in range(pieces + 1)]
        given, fluxes = np.full_like(initial, -np.inf), np.zeros(len(C))
        for part in data:
            samples = np.concatenate(self._samples(part, end, times, extremes, reads_start), 1)
            reach = np.where(part.given, reach_of(samples), -np.inf)
            if part.condition.kind == "flux":
                fluxes = np.maximum(fluxes, reach.max(axis=0) / (high - low).max())
            else:
                given = np.maximum(given, part.dilution * reach)
        self._given = allreduce_max(self.comm, given)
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
        self.least = 1e-6 * end * allreduce_max(self.comm, most)
        self._expected = np.maximum(initial, self._given)
        self.rescale()

    @property
    def feed(self) -> tuple[Array, Array]:
        """The range of the boundary values over the whole run; infinite if there are none."""
        return -self._given[0], self._given[1]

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

    def restore(self, state: RangesState) -> None:
        self._taken, self._steady_until = {}, {}
        super().restore(state)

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
        first, then = allreduce_max(self.comm, np.array(sizes))
        return bool((first > 10 * then).any())

    def _take(self, samples: list[tuple[BoundaryData, float]]) -> None:
        if not samples:
            return
        found = np.full((2, *self._data.shape), -np.inf)
        for part, t in samples:
            kind = int(part.condition.kind == "flux")
            np.maximum(found[kind], reach_of(part.shown(t)), out=found[kind], where=part.given)
        values, fluxes = allreduce_max(self.comm, found)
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
