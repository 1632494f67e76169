"""A flow sheet that is discrete in space: the nodes of all its parts in a row, with one chemistry
and one sparse matrix. Tubes without dispersion have no nodes, and stay exact delays."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap

from transport_fem.base.arrays import Array, distinct
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.fem.shares import NodalMaterialShares
from transport_fem.fem.solvers.pattern import CsrPattern
from transport_fem.meshes.communicators import rank_group
from transport_fem.models.equations import Model, Sorption
from transport_fem.models.problem import Problem
from transport_fem.models.process import ExtraColumnVolume
from transport_fem.process.connections import PhaseConnections
from transport_fem.process.delay import PlugFlowTube
from transport_fem.process.line import filled_vessels, vessel_tolerance
from transport_fem.process.vessel import MixerOrTubeMatrices
from transport_fem.schemes.bounds.ranges import ConcentrationRanges
from transport_fem.schemes.sheet.elements import NodalElement, column_element, vessel_element


class DiscreteSheet:
    """The sheet of a `problem` on one rank. `columns` has the problem of each of its columns, and
    those that are one object are discretised once."""

    def __init__(
        self, problem: Problem, columns: Mapping[str, Problem], held_forms: LastRunFormCache | None
    ) -> None:
        assert problem.sheet
        self.problem, self.sheet = problem, problem.sheet
        self.elements: dict[str, NodalElement] = {}
        self.delays: dict[str, PlugFlowTube] = {}
        """The parts with nodes and the delays, by name. A tube with very little dispersion is both:
        first a delay, and then a short tube."""
        self._add_parts(columns, held_forms)
        elements = list(self.elements.values())
        self.starts = np.array([*accumulate((len(e.volumes) for e in elements), initial=0)])
        """The first node of each element, and after those the number of nodes."""
        self.count = int(self.starts[-1])
        self.volumes = np.concatenate([element.volumes for element in elements])
        self.initial = np.hstack([element.initial for element in elements])
        self.source = np.hstack([element.source for element in elements])
        self.ends = np.concatenate([self.starts[:-1], self.starts[1:] - 1])
        """The first node of each element, and then the last of each."""
        self.connections = [
            PhaseConnections(self.sheet, routing, list(self.elements), list(self.delays))
            for routing in self.sheet.routings
        ]
        self.ranges = self._ranges()
        self._set_up_chemistry()
        self._set_up_pattern()

    @property
    def may_jump(self) -> bool:
        """Whether any column has neither dispersion nor a resistance that would spread a front."""
        tables = (e.discrete.parameters.materials for e in self.elements.values() if e.discrete)
        return any(
            not (table.disperses or any(m.particles or m.kinetics or m.immobile for m in table))
            for table in tables
        )

    def nodes_of(self, name: str) -> slice:
        """The nodes of a part."""
        k = list(self.elements).index(name)
        return slice(self.starts[k], self.starts[k + 1])

    def transport_matrix(self, connections: PhaseConnections, flows: Array) -> Array:
        """K as (species, entries), for some `flows` between the sources and targets of a phase."""
        count = len(self.elements)
        rates = flows[:count].sum(axis=1)[self._element_of_entry]
        is_reversed = connections.is_reversed[self._element_of_entry]
        K = self._at_rest.copy()
        K[:, np.where(is_reversed, self._transposed, self._entries)] += rates * self._per_flow
        targets, sources = np.nonzero(flows[:count, :count])
        links = self._place(*self._link_nodes(connections, targets, sources))
        K[:, links] -= flows[targets, sources]
        return K

    def _add_parts(
        self, columns: Mapping[str, Problem], held_forms: LastRunFormCache | None
    ) -> None:
        sheet, names = self.sheet, self.problem.model.names
        water = Sorption(porosity=1.0, solid_density=0.0, species=names)
        filling = np.array(sheet.process.initial or np.zeros(len(names)))
        tolerance = vessel_tolerance(self.problem.time)
        discretised: dict[int, NodalElement] = {}
        for name, part in sheet.parts.items():
            if not isinstance(part, ExtraColumnVolume):
                if (key := id(columns[name])) not in discretised:
                    discretised[key] = column_element(columns[name], held_forms)
                self.elements[name] = discretised[key]
                continue
            # Parts that rotate must get the same nodes.
            ring = next((ring for ring in sheet.rings if name in ring), [name])
            flow = max(map(sheet.most_through, ring))
            for vessel in filled_vessels(part, filling, flow, tolerance):
                if isinstance(vessel, PlugFlowTube):
                    self.delays[name] = vessel
                else:
                    self.elements[name] = vessel_element(vessel.equations, water, filling)
        if not self.elements:
            # The kernels need a node. This one is on no route, and holds next to nothing.
            mixer = MixerOrTubeMatrices.of_mixer(1e-100)
            self.elements[""] = vessel_element(mixer, water, filling)

    def _ranges(self) -> ConcentrationRanges:
        ranges = ConcentrationRanges(MPI.COMM_SELF, self.initial, floored=True)
        data = np.array([*self.sheet.feeds(), self.sheet.process.initial or self.initial[:, 0]])
        ranges.include(data.min(axis=0), data.max(axis=0))
        ranges.allow(gains=self.source.any(axis=1))
        for element in dict.fromkeys(self.elements.values()):
            if element.discrete:
                ranges.expect(element.discrete.ranges.least)
        # An absent species may get the rounding errors of the others, which must not set its scale.
        ranges.expect(np.where(ranges.magnitude > 0, 0.0, 1e-9 * ranges.magnitude.max()))
        return ranges

    def _set_up_chemistry(self) -> None:
        """Make one `medium` of all parts' materials. Equal parts share theirs."""
        materials: list[Model] = []
        self.initial_sorbed: list[Array | None] = []
        slots = max(len(element.shares.materials) for element in self.elements.values())
        kinds, fractions = np.zeros((slots, self.count), np.intp), np.zeros((slots, self.count))
        firsts: dict[int, int] = {}
        for element, start in zip(self.elements.values(), self.starts, strict=False):
            if (key := id(element.materials[0])) not in firsts:
                firsts[key] = len(materials)
                materials += element.materials
                self.initial_sorbed += [None] * len(element.materials)
            own, nodes = element.shares, slice(start, start + len(element.volumes))
            kinds[: len(own.materials), nodes] = firsts[key] + own.materials
            fractions[: len(own.materials), nodes] = own.fractions
            for k, given in enumerate(element.initial_sorbed, firsts[key]):
                if given is not None:
                    if (whole := self.initial_sorbed[k]) is None:
                        whole = self.initial_sorbed[k] = np.full(self.initial.shape, np.nan)
                    whole[:, nodes] = given
        shares = NodalMaterialShares(kinds, fractions) if len(materials) > 1 else None
        columns = [element.discrete for element in self.elements.values() if element.discrete]
        instant = max((column.chemistry.instant_rate for column in columns), default=1.0)
        low, magnitude = self.ranges.low, self.ranges.magnitude
        self.medium = PorousMediumChemistry(materials, shares, self.count, low, magnitude, instant)
        unbounded = self.medium.unbounded
        self.ranges.allow(gains=unbounded, dilutes=self.medium.decays | unbounded)

    def _set_up_pattern(self) -> None:
        """Make the `pattern` of the elements' own entries and of the links of all phases."""
        elements, count = list(self.elements.values()), len(self.elements)
        sizes = [len(element.rows) for element in elements]
        self._element_of_entry = np.repeat(np.arange(count), sizes)
        offsets = self.starts[self._element_of_entry]
        rows = offsets + np.concatenate([element.rows for element in elements])
        columns = offsets + np.concatenate([element.columns for element in elements])
        keys = [rows * self.count + columns, columns * self.count + rows]
        keys.append(np.arange(self.count) * (self.count + 1))
        for phase in self.connections:
            inlets, exits = self._link_nodes(phase, *np.nonzero(phase.is_linked[:count, :count]))
            keys.append(inlets * self.count + exits)
        self._keys = distinct(np.concatenate(keys))
        starts = np.searchsorted(self._keys, self.count * np.arange(self.count + 1))
        rank_group(MPI.COMM_SELF).reserve_communicators(anew=False)
        self.pattern = CsrPattern(
            IndexMap(MPI.COMM_SELF, self.count), starts, self._keys % self.count, dimension=1
        )
        self._entries, self._transposed = self._place(rows, columns), self._place(columns, rows)
        self._per_flow = np.hstack([element.per_flow for element in elements])
        self._at_rest = np.zeros((len(self.initial), len(self._keys)))
        self._at_rest[:, self._entries] = np.hstack([element.at_rest for element in elements])
        self.overlaps = np.zeros(len(self._keys), dtype=np.float32)
        """For each entry, the volume that its two nodes share. Two parts share none."""
        self.overlaps[self._entries] = np.concatenate([element.overlaps for element in elements])
        self.overlaps[self._transposed] = self.overlaps[self._entries]

    def _link_nodes(
        self, connections: PhaseConnections, targets: Any, sources: Any
    ) -> tuple[Any, Any]:
        """The nodes at which some elements are entered in a phase, and others are left."""
        return self.ends[connections.inlets[targets]], self.ends[connections.exits[sources]]

    def _place(self, rows: Any, columns: Any) -> Any:
        return np.searchsorted(self._keys, rows * self.count + columns)
