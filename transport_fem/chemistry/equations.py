"""The chemistry of one compartment of water in UFL, compiled once for problems of one structure.

The unknowns are each species' C; then, for each solid with kinetic sites, the amounts p on them;
and last the further unknowns of isotherms that are not explicit. With Q the amount that a solid
holds at equilibrium, the amounts per volume and their rates are

    total = water C + fraction Q + p,    d total/dt = reactions + daughters - decay,
    p,                                   dp/dt = uptake - the decay of p,

transport aside. For a conservation law the total is its `storage`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from ufl import as_vector, conditional, elem_mult, gt, zero

from transport_fem.base.programs import IN_UFL, Expr, ScalarProgram, symbol
from transport_fem.fem.isotherm_programs import found_in, hidden_in, isotherm_of
from transport_fem.forms.continuation import continued, near_zero
from transport_fem.forms.reactions import daughters
from transport_fem.forms.storage import decay, stored
from transport_fem.kernels.library import KernelLibrary
from transport_fem.kernels.nodal import NodalChemistryEquations, compiled_nodes

type Numbers = dict[str, list[Expr]]

PLACE, UPTAKE_SOURCES = "place", "uptake sources"
"""The names of the numbers that may differ at each node and time: x, y, z and t, and what a
manufactured solution adds to each dp/dt."""
ENTERS = "enters"
"""The name of the numbers that are 0 for a species which cannot reach the solid, and else 1."""
# This share of its mean slope is added to a storage law, whose own slope may be 0.
_LEAST_SLOPE = 1e-12


class SolidPhaseStructure(NamedTuple):
    """A solid phase without its numbers: explicit isotherms that add up, or one isotherm of
    another kind, and the kinetics of their sites."""

    sorbents: tuple[ScalarProgram, ...]
    uptake: ScalarProgram | None
    lagging: bool
    """Whether the sites that are free are those which the present amounts leave."""
    user_defined: bool
    """Whether the uptake is the user's formula, which has no equilibrium."""


class ChemistryStructure(NamedTuple):
    """A compartment's chemistry without its numbers. `sizes` names their vectors, in order."""

    species: int
    solids: tuple[SolidPhaseStructure, ...]
    reactions: tuple[ScalarProgram, ...]
    products: tuple[tuple[int, int], ...]
    sizes: tuple[tuple[str, int], ...]
    storage: ScalarProgram | None
    """The program of a conservation law's `StorageLaw`."""
    rises_from_zero: bool

    @property
    def rows(self) -> int:
        """The number of amounts."""
        return self.species * (1 + sum(solid.uptake is not None for solid in self.solids))

    @property
    def hidden(self) -> list[int]:
        """The number of further unknowns of each solid."""
        return [
            sum(hidden_in(sorbent, self.species) for sorbent in solid.sorbents)
            for solid in self.solids
        ]

    @property
    def monotone(self) -> bool:
        """Whether each amount is 0 with its own concentration, and rises with it."""
        user_defined = any(solid.user_defined for solid in self.solids)
        irregular = user_defined or self.reactions or self.products or any(self.hidden)
        return self.rises_from_zero and not irregular


@dataclass(frozen=True)
class CoupledSpeciesGroup:
    """Species that are solved for together."""

    species: list[int]
    rows: NDArray[np.int64]
    """The rows of their unknowns, among all of a node's."""
    library: KernelLibrary
    columns: list[int]
    """The places of the numbers that the library reads."""


class SymbolicChemistry(NamedTuple):
    """The equations of a structure, in symbols."""

    equations: NodalChemistryEquations
    numbers: Numbers
    on_kinetic_solids: list[tuple[Expr, Expr, Expr]]
    """For each p: what its solid holds of that species in all, the solid's mass, and the fraction
    of its sites that are at equilibrium."""

    @property
    def symbols(self) -> list[Expr]:
        """The symbols of all numbers, in order."""
        return [number for vector in self.numbers.values() for number in vector]

    @property
    def program(self) -> ScalarProgram:
        """The program that takes the unknowns and the numbers to the sorbed amounts, the rates and
        the balances."""
        equations = self.equations
        outputs = [*equations.reported, *equations.rates, *equations.balances]
        return ScalarProgram.of(outputs, [*equations.unknowns, *self.symbols])


def numbers_named(structure: ChemistryStructure, name: str) -> range:
    """The places of the numbers of some name, among all those of a structure."""
    first = 0
    for other, size in structure.sizes:
        if other == name:
            return range(first, first + size)
        first += size
    return range(0)


@cache
def coupled_in(structure: ChemistryStructure) -> tuple[bool, ...]:
    """For each species, whether its amounts or rates depend on another."""
    equations, species = symbolic_chemistry(structure).equations, structure.species
    further = set(equations.unknowns[structure.rows :])
    places = {
        unknown: k % species for k, unknown in enumerate(equations.unknowns[: structure.rows])
    }

    def symbols_in(expressions: list[Expr]) -> set[Expr]:
        symbols: list[Expr] = []
        ScalarProgram.of(expressions, symbols)
        return set(symbols)

    coupled = []
    for k in range(species):
        symbols = symbols_in([*equations.amounts[k::species], *equations.rates[k::species]])
        symbols |= symbols_in([*equations.balances]) if symbols & further else set()
        coupled.append(any(places.get(unknown, k) != k for unknown in symbols))
    return tuple(coupled)


def is_joint(structure: ChemistryStructure) -> bool:
    """Whether the species must be solved for together."""
    return any(structure.hidden) or any(coupled_in(structure))


@cache
def blocks_of(structure: ChemistryStructure, joint: bool) -> list[CoupledSpeciesGroup]:
    """One block for all species, or else one for each."""
    symbolic, species = symbolic_chemistry(structure), structure.species
    equations = symbolic.equations
    places = {number: k for k, number in enumerate(symbolic.symbols)}
    parts = (
        [equations] if joint else [equations.part(slice(k, None, species)) for k in range(species)]
    )
    blocks = []
    for k, part in enumerate(parts):
        rows = np.arange(k, len(equations.unknowns), len(parts), dtype=np.int64)
        library, used = compiled_nodes(part)
        blocks.append(
            CoupledSpeciesGroup(
                rows[rows < species].tolist(), rows, library, [places[n] for n in used]
            )
        )
    return blocks


@cache
def symbolic_chemistry(structure: ChemistryStructure) -> SymbolicChemistry:
    """The equations of a structure, with a symbol for each unknown and each number."""
    fresh = map(symbol, count())
    species = structure.species
    unknowns = list(islice(fresh, structure.rows + sum(structure.hidden)))
    numbers = {name: list(islice(fresh, size)) for name, size in structure.sizes}
    (settled,), (solid,), water = numbers["settled"], numbers["solid"], as_vector(numbers["water"])
    in_water, on_solid = as_vector(numbers["in_water"]), as_vector(numbers["on_solid"])
    C, kinetic, further = (
        as_vector(unknowns[:species]),
        unknowns[species:],
        unknowns[structure.rows :],
    )

    at_solid = elem_mult(as_vector(numbers[ENTERS]), C) if ENTERS in numbers else C
    sorbed = Q = zero(species)
    local: list[Expr] = []
    local_rates: list[Expr] = []
    balances: list[Expr] = []
    on_kinetic_solids: list[tuple[Expr, Expr, Expr]] = []
    for j, (phase, hidden) in enumerate(zip(structure.solids, structure.hidden, strict=True)):
        p = as_vector(kinetic[len(local) :][:species]) if phase.uptake else zero(species)
        amounts = _solid(phase, j, at_solid, p, further[len(balances) :][:hidden], numbers)
        sorbed, Q = sorbed + amounts.sorbed, Q + amounts.Q
        balances += amounts.balances
        if phase.uptake:
            # With "settled", these amounts are 0 where the sites are in equilibrium.
            local += [*(p if phase.user_defined else p - settled * amounts.capacity)]
            local_rates += [*(amounts.uptake - elem_mult(on_solid, p))]
            mass, _, *fractions = numbers[f"solid {j}"]
            on_kinetic_solids += zip(amounts.sorbed, [mass] * species, fractions, strict=False)
    if sources := numbers.get(UPTAKE_SOURCES):
        local_rates = [rate + source for rate, source in zip(local_rates, sources, strict=True)]

    decayed = decay(C, sorbed, water, in_water, on_solid)
    gained = daughters(decayed, dict(zip(structure.products, numbers["products"], strict=True)))
    for k, program in enumerate(structure.reactions):
        volume, *coefficients = numbers[f"reactions {k}"]
        gained += _times(volume, program(IN_UFL, [*C, *(sorbed / solid), *coefficients]))
    if structure.storage:
        water = _LEAST_SLOPE * water
        sorbed = as_vector(structure.storage(IN_UFL, [*C, *numbers["small"], *numbers["storage"]]))
    equations = NodalChemistryEquations(
        unknowns,
        amounts=[*stored(C, sorbed, water), *local],
        rates=[*(gained - decayed), *local_rates],
        balances=balances,
        reported=[*sorbed],
        least_slopes=[*water],
        soundness=_soundness(structure, C, Q, water, numbers["slight"]),
        monotone=structure.monotone,
    )
    return SymbolicChemistry(equations, numbers, on_kinetic_solids)


def _soundness(
    structure: ChemistryStructure, C: Expr, Q: Expr, water: Expr, slight: list[Expr]
) -> list[Expr]:
    """Expressions that are negative in a state that is not physical. A formula gives a negative
    amount beyond a pole, and so may the other root of an equation."""
    if not any(structure.hidden):
        return [*elem_mult(C, stored(C, Q, water / 2))]
    programs = [program for solid in structure.solids for program in solid.sorbents]
    solved_for = {k for program in programs for k in found_in(program, structure.species)}
    by_species = enumerate(zip(C, Q, slight, strict=True))
    return [
        conditional(gt(c, 0), q + least, 0) if k in solved_for else 0.0
        for k, (c, q, least) in by_species
    ]


class _SolidPhaseAmounts(NamedTuple):
    """What one solid phase holds and takes up, per volume."""

    Q: Expr
    sorbed: Expr
    capacity: Expr
    """What the kinetic sites hold at equilibrium."""
    uptake: Expr
    balances: list[Expr]


def _solid(
    solid: SolidPhaseStructure, j: int, C: Expr, p: Expr, hidden: list[Expr], numbers: Numbers
) -> _SolidPhaseAmounts:
    species = len(C)
    mass, safe_mass, *kinetics = numbers[f"solid {j}"]
    fraction = as_vector(kinetics[:species] if solid.uptake else [1.0] * species)
    Q, pace, balances = zero(species), [1.0] * species, []
    for k, program in enumerate(solid.sorbents):
        sorbent_mass, *coefficients = numbers[f"sorbent {j} {k}"]
        lost, coefficients = coefficients[:species], coefficients[species:]
        (small,) = numbers["small"]
        if not hidden:
            q = continued(partial(isotherm_of, program, coefficients), C, small)
            Q += sorbent_mass * (q + near_zero(C, small, lost))
            continue
        sites = partial(_sites, program, C, hidden, coefficients)
        at_rest = sites(zero(species))[0]
        loading = elem_mult(fraction, at_rest) + p / safe_mass
        q, pace, _ = sites(loading)
        # Where the solid is absent, its unknowns rest at 0.
        pairs = zip(sites(loading if solid.lagging else at_rest)[2], hidden, strict=True)
        Q = _times(mass, q)
        balances = [conditional(gt(mass, 0), *pair) for pair in pairs]
    at_once = elem_mult(fraction, Q)
    sorbed, capacity, uptake = at_once + p, Q - at_once, zero(species)
    if solid.uptake:
        per_mass = [*(p / safe_mass), *(capacity / safe_mass), *pace, *(sorbed / safe_mass)]
        rates = solid.uptake(IN_UFL, [*C, *per_mass, *numbers[PLACE], *kinetics[species:]])
        uptake = _times(mass, rates) if solid.user_defined else safe_mass * as_vector(rates)
    return _SolidPhaseAmounts(Q, sorbed, capacity, uptake, balances)


def _sites(
    program: ScalarProgram, C: Expr, hidden: list[Expr], numbers: list[Expr], loading: Expr
) -> tuple[Expr, list[Expr], list[Expr]]:
    """An implicit isotherm's q, its pace of uptake, and the equations of its further unknowns."""
    outputs: Iterator[Expr] = iter(program(IN_UFL, [*C, *loading, *hidden, *numbers]))
    return as_vector(list(islice(outputs, len(C)))), list(islice(outputs, len(C))), list(outputs)


def _times(amount: Expr, vector: Any) -> Expr:
    """A product that is 0 with the amount, also where the vector has no value."""
    return as_vector(
        [value if value == 0 else conditional(gt(amount, 0), amount * value, 0) for value in vector]
    )
