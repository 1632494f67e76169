"""The data of boundaries, wells, held zones and recharge, at the nodes."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array, distinct
from transport_fem.base.parallel import Comm, allreduce_sum, collective_errors
from transport_fem.base.species import each_species
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.points import evaluate
from transport_fem.fem.nodal_values import nodal_values
from transport_fem.fem.raster_values import RasterCellValues
from transport_fem.models.boundaries import BoundaryWithData
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.raster import Raster
from transport_fem.models.specification import Specification
from transport_fem.models.values import formulas, varies_in_time


class BoundaryData:
    """One of a problem's `feeds`, at the owned nodes where it acts. Every call is collective."""

    def __init__(
        self,
        key: str,
        condition: BoundaryWithData,
        materials: MaterialTable,
        context: FormContext,
        tabulated: Callable[[float, int], float] | None,
        maps: RasterCellValues,
        dilution: float = 1.0,
    ) -> None:
        self.key, self.condition, self.tabulated = key, condition, tabulated
        self.table, _, self.name = key.removesuffix(".").partition(".")
        self._context, self._maps, self._cells = context, maps, None
        values = each_species(self.condition.value, materials.species)
        self.given = np.array([bool(tabulated) or one is not None for one in values])
        """For each species, whether it has a value. A zone may hold only some."""
        self._values = [0.0 if one is None else one for one in values]
        self.dilution = dilution
        """About what the water that is there already makes of the values, as a factor."""
        if key in context.data_nodes:
            self.nodes, self._cells = context.data_nodes[key], context.fed_cells.get(key)
        else:
            self._cells = np.isin(context.layout.material_of_cells(), materials.recharged()[key])
            self.nodes = context.nodes.of_cells(self._cells)
        self._between = self._midpoints()
        self.unsteady = bool(self.condition.rows) or varies_in_time(self.condition.value)
        self._steady = None if self.unsteady else self._evaluate(0.0)

    def __call__(self, t: float) -> Array:
        """The values at a time, with the shape (species, nodes)."""
        return self._evaluate(t) if self._steady is None else self._steady

    def shown(self, t: float) -> Array:
        """The nodal values, and more that show their range: a spill may lie between the nodes."""
        if self._between is None:
            return self(t)
        with collective_errors(self._context.comm):
            more = [
                self._maps[one][self._cells]
                if isinstance(one, Raster)
                else evaluate(f"{self.key}value", one, self._between, t=t)
                for one in (v if isinstance(v, float | str | Raster) else 0.0 for v in self._values)
            ]
        return np.hstack([self(t), more])

    def _midpoints(self) -> Array | None:
        layout, top = self._context.layout, self._context.layout.dimension
        jumps = any(one.stairs() and one.variables - {"t"} for one in formulas(self._values))
        if self.key in self._context.held or not (jumps or self._maps.keys() & self._rasters()):
            return None
        if self._cells is not None:
            return layout.centres()[self._cells, :top]
        return dmesh.compute_midpoints(layout.mesh, top - 1, layout.facets[self.name])[:, :top]

    def _rasters(self) -> list[Raster]:
        return [one for one in self._values if isinstance(one, Raster)]

    def _evaluate(self, t: float) -> Array:
        if self.tabulated:
            values = [[self.tabulated(t, k)] for k in range(len(self._values))]
            return np.repeat(values, len(self.nodes), axis=1)
        each = (self._maps.typical[v] if isinstance(v, Raster) else v for v in self._values)
        return np.array(
            [nodal_values(self._context, f"{self.key}value", v, t, self.nodes) for v in each]
        )


class DirichletValues:
    """Nodes held at their data. A node on two boundaries takes the later one's value, and one in a
    zone takes the zone's.

    `masks` picks, for each part, the nodes that are held; by default all of them. `openings` are
    the names of the boundaries that have columns in the mass budget.
    """

    def __init__(
        self,
        parts: list[BoundaryData],
        comm: Comm,
        species: int,
        masks: list[Any] | None = None,
        openings: Sequence[str] = (),
    ) -> None:
        masks = masks or [np.ones(len(part.nodes), dtype=bool) for part in parts]
        held = [part.nodes[mask] for part, mask in zip(parts, masks, strict=True)]
        self.nodes = distinct(np.concatenate([np.empty(0, dtype=np.intp), *held]))
        self.keys = tuple(part.key for part in parts)
        self.present = allreduce_sum(comm, len(self.nodes)) > 0
        """Whether any rank has such a node."""
        places = [
            np.ix_(part.given, np.searchsorted(self.nodes, own))
            for part, own in zip(parts, held, strict=True)
        ]
        self.held, self.in_zone = np.zeros((2, species, len(self.nodes)), dtype=bool)
        """For each species at each of the nodes, whether it is held, and whether by a zone."""
        for part, own in zip(parts, places, strict=True):
            self.held[own], self.in_zone[own] = True, part.table == "region"
        holds = np.zeros((len(self.nodes), len(openings)))
        for part, (_, own) in zip(parts, places, strict=True):
            if part.table == "boundary":
                holds[own, openings.index(part.name)] = 1.0
        self.shares = holds / np.maximum(holds.sum(axis=1, keepdims=True), 1)
        """As (nodes, openings): the boundaries that hold a node share its mass equally."""
        self.partly = not self.held.all()
        """Whether some species are free at some of this rank's nodes."""
        rows, columns = np.nonzero(self.held)
        self.entries = rows, self.nodes[columns]
        """The index of what is held, in an array of the shape (species, owned nodes)."""
        self._parts = list(zip(parts, masks, places, strict=True))
        self.is_steady = not any(part.unsteady for part in parts)
        self._steady = self._evaluate(0.0) if self.is_steady else None

    def __call__(self, t: float) -> Array:
        """The values at a time, with the shape (species, nodes). Every rank must call this."""
        return self._evaluate(t) if self._steady is None else self._steady

    def _evaluate(self, t: float) -> Array:
        values = np.zeros(self.held.shape)
        for part, mask, places in self._parts:
            values[places] = part(t)[np.ix_(part.given, mask)]
        return values


class DirichletSchedule:
    """The held nodes as time goes on. `releases` has, by key, the times at which parts are let go.
    Making a schedule is collective."""

    def __init__(
        self,
        parts: list[BoundaryData],
        releases: Mapping[str, float],
        comm: Comm,
        specification: Specification,
    ) -> None:
        self._times = sorted(set(releases.values()))
        self.stages = [
            DirichletValues(
                [part for part in parts if releases.get(part.key, np.inf) > start],
                comm,
                specification.species_count,
                openings=specification.openings,
            )
            for start in (0.0, *self._times)
        ]
        """What is held from t = 0 on, and after each release."""

    def at(self, t: float) -> DirichletValues:
        """What is held at a time."""
        return self.stages[bisect_right(self._times, t)]
