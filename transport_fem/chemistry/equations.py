"""The equations of one fluid in UFL, compiled once for all problems that differ only in numbers.

The unknowns are each species' C; then, for each solid with kinetic sites, the amounts p on them;
and last the further unknowns of isotherms that are not explicit. With Q the amount that a solid
holds at equilibrium, the amounts per volume and their rates are

    total = water C + fraction Q + p,    d total/dt = reactions + daughters - decay,
    p,                                   dp/dt = uptake - the decay of p,

transport aside.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from ufl import as_vector, conditional, elem_mult, gt, zero

from transport_fem.base.programs import IN_UFL, Expr, Program, symbol
from transport_fem.fem.sorbents import found_in, hidden_in, isotherm_of
from transport_fem.forms.continuation import continued, near_zero
from transport_fem.forms.reactions import daughters
from transport_fem.forms.storage import decay, stored
from transport_fem.kernels.library import Library
from transport_fem.kernels.nodal import Equations, compiled_nodes

type Numbers = dict[str, list[Expr]]


class Solid(NamedTuple):
    """Explicit isotherms that add up, or one of another kind; and the kinetics of their sites."""

    sorbents: tuple[Program, ...]
    uptake: Program | None
    lagging: bool
    """Whether the sites that are free are those which the present amounts leave."""
    given: bool
    """Whether the uptake is the user's formula, which has no equilibrium."""


class Shape(NamedTuple):
    """A fluid's chemistry without its numbers. `sizes` names the vectors of those, in order."""

    species: int
    solids: tuple[Solid, ...]
    reactions: tuple[Program, ...]
    products: tuple[tuple[int, int], ...]
    sizes: tuple[tuple[str, int], ...]

    @property
    def rows(self) -> int:
        """The number of amounts."""
        return self.species * (1 + sum(solid.uptake is not None for solid in self.solids))

    @property
    def hidden(self) -> list[int]:
        """The number of further unknowns of each solid."""
        return [
            sum(hidden_in(one, self.species) for one in solid.sorbents) for solid in self.solids
        ]

    @property
    def monotone(self) -> bool:
        """Whether each amount is 0 with its own concentration, and rises with it."""
        given = any(solid.given for solid in self.solids)
        return not (given or self.reactions or self.products or any(self.hidden))


@dataclass(frozen=True)
class Block:
    """Species that are solved for together."""

    species: list[int]
    rows: Any
    """Those of their unknowns, among all of a node's."""
    library: Library
    columns: list[int]
    """The places of the numbers that the library reads."""


@cache
def coupled_in(shape: Shape) -> tuple[bool, ...]:
    """For each species, whether its amounts or rates depend on another."""
    whole, species = _written(shape)[0], shape.species
    further = set(whole.unknowns[shape.rows :])
    places = {one: k % species for k, one in enumerate(whole.unknowns[: shape.rows])}

    def read(expressions: list[Expr]) -> set[Expr]:
        symbols: list[Expr] = []
        Program.of(expressions, symbols)
        return set(symbols)

    coupled = []
    for k in range(species):
        symbols = read([*whole.amounts[k::species], *whole.rates[k::species]])
        symbols |= read([*whole.balances]) if symbols & further else set()
        coupled.append(any(places.get(one, k) != k for one in symbols))
    return tuple(coupled)


def is_joint(shape: Shape) -> bool:
    """Whether the species must be solved for together."""
    return any(shape.hidden) or any(coupled_in(shape))


@cache
def blocks_of(shape: Shape, joint: bool) -> list[Block]:
    """One block for all species, or else one for each."""
    (whole, symbols), species = _written(shape), shape.species
    places = {one: k for k, one in enumerate(symbols)}
    parts = [whole] if joint else [whole.part(slice(k, None, species)) for k in range(species)]
    blocks = []
    for k, part in enumerate(parts):
        rows = np.arange(k, len(whole.unknowns), len(parts), dtype=np.int64)
        library, used = compiled_nodes(part)
        blocks.append(
            Block(rows[rows < species].tolist(), rows, library, [places[n] for n in used])
        )
    return blocks


@cache
def _written(shape: Shape) -> tuple[Equations, list[Expr]]:
    """The equations, and the symbols of their numbers in order."""
    fresh, species = map(symbol, count()), shape.species
    unknowns = list(islice(fresh, shape.rows + sum(shape.hidden)))
    numbers = {name: list(islice(fresh, size)) for name, size in shape.sizes}
    (settled,), (water,), (solid,) = (numbers[name] for name in ("settled", "water", "solid"))
    in_water, on_solid = as_vector(numbers["in_water"]), as_vector(numbers["on_solid"])
    C, kinetic, further = as_vector(unknowns[:species]), unknowns[species:], unknowns[shape.rows :]

    sorbed = Q = zero(species)
    local, local_rates, balances = list[Expr](), list[Expr](), list[Expr]()
    for j, (one, hidden) in enumerate(zip(shape.solids, shape.hidden, strict=True)):
        p = as_vector(kinetic[len(local) :][:species]) if one.uptake else zero(species)
        own = _solid(one, j, C, p, further[len(balances) :][:hidden], numbers)
        sorbed, Q, balances = sorbed + own.sorbed, Q + own.Q, [*balances, *own.balances]
        if one.uptake:
            # With "settled", these amounts are 0 where the sites are in equilibrium.
            local += [*(p if one.given else p - settled * own.capacity)]
            local_rates += [*(own.uptake - elem_mult(on_solid, p))]

    decayed = decay(C, sorbed, water, in_water, on_solid)
    gained = daughters(decayed, dict(zip(shape.products, numbers["products"], strict=True)))
    for k, program in enumerate(shape.reactions):
        volume, *own_numbers = numbers[f"reactions {k}"]
        gained += _times(volume, program(IN_UFL, [*C, *(sorbed / solid), *own_numbers]))
    equations = Equations(
        unknowns,
        amounts=[*stored(C, sorbed, water), *local],
        rates=[*(gained - decayed), *local_rates],
        balances=balances,
        reported=[*sorbed],
        least_slopes=[water] * species,
        soundness=_soundness(shape, C, Q, water, numbers["slight"]),
        monotone=shape.monotone,
    )
    return equations, [one for part in numbers.values() for one in part]


def _soundness(shape: Shape, C: Expr, Q: Expr, water: Expr, slight: list[Expr]) -> list[Expr]:
    """A formula gives a negative amount beyond a pole, and so may an equation's other root."""
    if not any(shape.hidden):
        return [*elem_mult(C, stored(C, Q, water / 2))]
    programs = [one for solid in shape.solids for one in solid.sorbents]
    found = {k for one in programs for k in found_in(one, shape.species)}
    each = enumerate(zip(C, Q, slight, strict=True))
    return [conditional(gt(c, 0), q + least, 0) if k in found else 0.0 for k, (c, q, least) in each]


class _Held(NamedTuple):
    """Of one solid, per volume."""

    Q: Expr
    sorbed: Expr
    capacity: Expr
    """What the kinetic sites hold at equilibrium."""
    uptake: Expr
    balances: list[Expr]


def _solid(solid: Solid, j: int, C: Expr, p: Expr, hidden: list[Expr], numbers: Numbers) -> _Held:
    species, (mass, safe_mass, *kinetics) = len(C), numbers[f"solid {j}"]
    fraction = as_vector(kinetics[:species] if solid.uptake else [1.0] * species)
    Q, pace, balances = zero(species), [1.0] * species, []
    for k, program in enumerate(solid.sorbents):
        own_mass, *own = numbers[f"sorbent {j} {k}"]
        lost, own, (small,) = own[:species], own[species:], numbers["small"]
        if not hidden:
            q = continued(partial(isotherm_of, program, own), C, small)
            Q += own_mass * (q + near_zero(C, small, lost))
            continue
        sites = partial(_sites, program, C, hidden, own)
        at_rest = sites(zero(species))[0]
        held = elem_mult(fraction, at_rest) + p / safe_mass
        q, pace, _ = sites(held)
        # Where the solid is absent, its unknowns rest at 0.
        wanted = zip(sites(held if solid.lagging else at_rest)[2], hidden, strict=True)
        Q, balances = _times(mass, q), [conditional(gt(mass, 0), *pair) for pair in wanted]
    at_once = elem_mult(fraction, Q)
    sorbed, capacity, uptake = at_once + p, Q - at_once, zero(species)
    if solid.uptake:
        per_mass = [*(p / safe_mass), *(capacity / safe_mass), *pace, *(sorbed / safe_mass)]
        rates = solid.uptake(IN_UFL, [*C, *per_mass, *kinetics[species:]])
        uptake = _times(mass, rates) if solid.given else safe_mass * as_vector(rates)
    return _Held(Q, sorbed, capacity, uptake, balances)


def _sites(
    program: Program, C: Expr, hidden: list[Expr], numbers: list[Expr], held: Expr
) -> tuple[Expr, list[Expr], list[Expr]]:
    """q, the pace and the balances."""
    outputs: Iterator[Expr] = iter(program(IN_UFL, [*C, *held, *hidden, *numbers]))
    return as_vector(list(islice(outputs, len(C)))), list(islice(outputs, len(C))), list(outputs)


def _times(amount: Expr, vector: Any) -> Expr:
    """A product that is 0 with the amount, also where the vector has no value."""
    return as_vector(
        [one if one == 0 else conditional(gt(amount, 0), amount * one, 0) for one in vector]
    )
