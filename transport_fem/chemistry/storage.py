"""What a compartment holds at given concentrations, and the concentrations at given amounts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.coefficients import ChemistryCoefficients
from transport_fem.chemistry.equations import (
    CoupledSpeciesGroup,
    blocks_of,
    coupled_in,
    numbers_named,
)
from transport_fem.fem.isotherm_programs import hidden_sizes

_MOST_SWEEPS = 500


class ChemicalState(NamedTuple):
    """The unknowns z, the amounts y and the sorbed amounts at some nodes."""

    z: Array
    y: Array
    sorbed: Array


class StorageFunction:
    """The stored amounts as a function of the concentrations at some nodes, and its inverse.

    Concentrations are of about the size `typical`, and the equations have a solution at `rest`.
    The species are solved for together if they are `joint`.

    Arrays have a column for each node, or one for all. The unknowns z and the amounts y have the
    rows that `equations.py` describes.
    """

    def __init__(
        self, coefficients: ChemistryCoefficients, joint: bool, typical: Array, rest: Array
    ) -> None:
        self._coefficients, self._kinds = coefficients, coefficients.kinds
        self.structure = structure = coefficients.structure
        self.species, self.rows = structure.species, structure.rows
        self.unknowns = self.rows + sum(structure.hidden)
        self.fraction, self.decays = coefficients.fraction, coefficients.decays
        self.kinetic = self.rows > self.species
        self.sorbs = bool(structure.solids or structure.storage)
        self.is_tabulated = bool(coefficients.tables.size)
        """Whether any isotherm is a table, which only the kernels can read."""
        self.pooled = coefficients.pooled
        self.coupled = np.array(coupled_in(structure))
        self.reacts = bool(structure.reactions)
        self.has_rates = bool(self.kinetic or self.decays.any() or self.reacts)
        self.blocks = blocks_of(structure, joint)
        self.rest = rest[:, None]
        programs = [program for solid in structure.solids for program in solid.sorbents]
        further = [size for program in programs for size in hidden_sizes(program, typical)]
        self.typical = np.array(typical.tolist() * (self.rows // self.species) + further)
        """The rough size of each unknown."""
        self._table = coefficients.table()
        self.lost = np.full(1, -1, dtype=np.int64)
        """The last node at which the equations had no solution."""
        self._records: dict[tuple[int, bool], list[Any]] = {}

    @property
    def water(self) -> Array:
        """The volume of water that holds each species, per volume."""
        return self._by_node(self._coefficients.water)

    @property
    def solid(self) -> Array:
        """The mass of solid per volume."""
        return self._by_node(self._coefficients.solid)

    def at(self, nodes: Any) -> Self:
        """The storage of some of the nodes."""
        return self if self._kinds is None else self._of_kinds(self._kinds[nodes])

    def pure(self, materials: Any = slice(None)) -> Self:
        """The storage of one node of each material, or of each of some."""
        kinds = np.arange(self._coefficients.material_count, dtype=np.int32)[materials]
        return self if self._kinds is None else self._of_kinds(kinds)

    def numbers(self, count: int) -> Array:
        """All numbers of the equations in their order, as a new row for each of `count` nodes."""
        table = self._table[np.zeros(count, dtype=int) if self._kinds is None else self._kinds]
        table[:, numbers_named(self.structure, "settled")] = 0.0
        return table

    def equilibrium(self, C: Array) -> ChemicalState:
        """The state with all sites in equilibrium with C. Those under a formula are empty."""
        z = np.zeros((self.unknowns, C.shape[1] if self._kinds is None else len(self._kinds)))
        z[: self.species] = C
        return self._evaluated(z, settled=self.kinetic)

    def completed(self, z: Array) -> ChemicalState:
        """The state with the C and p of these unknowns. Any further ones in it are a guess."""
        return self._evaluated(np.pad(z, ((0, self.unknowns - len(z)), (0, 0))).copy("C"), False)

    def keeping(self, z: Array, totals: Array, free: Any) -> ChemicalState:
        """The `completed` state, with the C of the `free` species such that they keep `totals`."""
        state = self.completed(z)
        for _ in range(_MOST_SWEEPS if free.any() else 0):
            z, y, _ = state
            if np.allclose(y[: self.species][free], totals[free], rtol=1e-13, atol=0):
                break
            y[: self.species][free] = totals[free]
            z[: self.species][free] = self.inverse(y)[: self.species][free]
            state = self.completed(z)
        return state

    def start(self, C: Array, sorbed: Sequence[Array | None]) -> ChemicalState:
        """Equilibrium, but for what each material's kinetic sites hold per mass if that is given.

        Each of `sorbed` has the shape of C, and is NaN for a species in equilibrium.
        """
        state = self.equilibrium(C)
        z = state.z
        if not self.kinetic or all(given is None for given in sorbed):
            return state
        for p, (mass, material, _) in zip(self.by_solid(z), self._coefficients.stores, strict=True):
            for k, given in enumerate(sorbed):
                if given is not None:
                    chosen = (self._by_node(material) == k) & ~np.isnan(given)
                    np.copyto(p, self._by_node(mass) * given, where=chosen)
        return self.completed(z)

    def stored(self, C: Array) -> Array:
        """s(C): the amount in the fluid and on the sites that are always in equilibrium with it."""
        return self.at_once(self.equilibrium(C).y)

    def at_once(self, y: Array) -> Array:
        """s from the amounts: the totals, less what the kinetic sites hold."""
        return y[: self.species] - self.by_solid(y).sum(axis=0) if self.kinetic else y

    def by_solid(self, rows: Array) -> Array:
        """p among amounts or unknowns, as a view of the shape (solids, species, nodes)."""
        shape = self.rows // self.species - 1, self.species, rows.shape[1]
        return rows[self.species : self.rows].reshape(shape)

    def rehoused(self, p: Array) -> Array:
        """p `by_solid`, with any that lies on kinetic sites which a node lacks shared among those
        that it has. If it has none for a species, that p is 0."""
        stores = self._coefficients.stores
        by_kind = [[mass * (1 - f) for f in fractions] for mass, _, fractions in stores]
        sites = self._by_node(np.array(by_kind))
        stray = (p * (sites == 0)).sum(axis=0)
        return p * (sites > 0) + stray * (sites / np.maximum(sites.sum(axis=0), 1e-300))

    def inverse(self, y: Array) -> Array:
        """The unknowns that hold some amounts; NaN where none do. Rows that y lacks count as 0."""
        amounts, z = np.zeros((self.rows, y.shape[1])), np.zeros((self.unknowns, y.shape[1]))
        amounts[: len(y)] = y
        if not self.structure.monotone:
            z[:] = self._by_node(self._at_rest)
        for block, nodes in self.records(z.shape[1]):
            block.library.bound("invert", nodes, amounts, z)()
        return z

    def concentration(self, y: Array) -> Array:
        """The C of the `inverse`. The amounts may have further axes in front."""
        y, front = y.swapaxes(0, -2), y.shape[:-2]
        repeated = self if self._kinds is None else self._of_kinds(np.tile(self._kinds, front))
        z = repeated.inverse(y.reshape(len(y), y[0].size))
        return z[: self.species].reshape(self.species, *y.shape[1:]).swapaxes(0, -2)

    def decay(self, C: Array, totals: Array) -> Array:
        """The rate of decay, which is linear in C and the totals."""
        numbers, dissolved = self._coefficients.numbers, self.water * C
        in_water, on_solid = (self._by_node(numbers[name]) for name in ("in_water", "on_solid"))
        return in_water * dissolved + on_solid * (totals - dissolved)

    def records(
        self, count: int, settled: bool = False
    ) -> Iterator[tuple[CoupledSpeciesGroup, Any]]:
        """Each block, with what its library needs to know of these `count` nodes."""
        if (count, settled) not in self._records:
            kinds = np.zeros(count, dtype=np.int32) if self._kinds is None else self._kinds
            self._table[:, numbers_named(self.structure, "settled")] = settled
            self._records[count, settled] = [
                self.record(block, kinds, self._table.take(block.columns, axis=1))
                for block in self.blocks
            ]
        return zip(self.blocks, self._records[count, settled], strict=True)

    def record(self, block: CoupledSpeciesGroup, kinds: Any, numbers: Array) -> Any:
        """What a block's library needs to know of nodes that have these rows of its `numbers`."""
        return block.library.record(
            "nodes_t",
            count=len(kinds),
            rows=block.rows,
            kinds=kinds,
            numbers=numbers,
            tables=self._coefficients.tables,
            typical=self.typical[block.rows],
            lost=self.lost,
        )

    @cached_property
    def _at_rest(self) -> Array:
        """The unknowns of each kind of node, in equilibrium with `rest`."""
        kinds = np.arange(len(self._table), dtype=np.int32)
        return self._of_kinds(kinds).equilibrium(self.rest).z

    def _evaluated(self, z: Array, settled: bool) -> ChemicalState:
        y, sorbed = np.empty_like(z[: self.rows]), np.empty_like(z[: self.species])
        for block, nodes in self.records(z.shape[1], settled):
            block.library.bound("evaluate", nodes, z, y, sorbed, settled)()
        return ChemicalState(z, y, sorbed)

    def _by_node(self, values: Array) -> Array:
        """Values at the nodes, from values whose last axis counts the kinds of node."""
        return values if self._kinds is None else values[..., self._kinds]

    def _of_kinds(self, kinds: Any) -> Self:
        other = copy(self)
        other._kinds, other._records = kinds.ravel(), {}  # noqa: SLF001
        return other
