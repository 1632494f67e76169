"""The equations of a node in UFL, compiled once for all problems that differ only in numbers.

The unknowns are each species' C and then, with kinetics, the amount p on its kinetic sites per
total volume. With Q the amount sorbed at equilibrium, the amounts and their rates are

    total = water C + fraction Q(C) + p,    d total/dt = -decay,    transport aside,
    p,                                      dp/dt = uptake - the decay of p.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from typing import Any

import numpy as np
from ufl import as_vector, elem_mult, zero

from transport_fem.base.programs import Expr, Program, symbol
from transport_fem.discretisation.sorbents import isotherm_of
from transport_fem.forms import uptake
from transport_fem.forms.storage import continued, decay, near_zero, stored
from transport_fem.kernels.library import Library
from transport_fem.kernels.nodal import Equations, compiled_nodes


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
def blocks_of(
    species: int, sorbents: tuple[Program, ...], law: str | None, sizes: tuple[tuple[str, int], ...]
) -> list[Block]:
    """One block if any species depends on another, and otherwise one for each.

    `law` names the uptake's expression, and `sizes` the vectors of numbers, in their order.
    """
    fresh = map(symbol, count())
    unknowns = [next(fresh) for _ in range(species * (2 if law else 1))]
    numbers = {name: [next(fresh) for _ in range(size)] for name, size in sizes}
    whole = _equations(unknowns, species, sorbents, law, numbers)
    places = {one: k for k, one in enumerate(one for part in numbers.values() for one in part)}
    parts = [whole.part(slice(k, None, species)) for k in range(species)]
    apart = all(one in places for part in parts for one in part.program()[1])
    blocks = []
    for k, part in enumerate(parts if apart else [whole]):
        rows = np.arange(k, len(unknowns), species if apart else 1, dtype=np.int64)
        library, used = compiled_nodes(part)
        blocks.append(
            Block(rows[rows < species].tolist(), rows, library, [places[n] for n in used])
        )
    return blocks


def _equations(
    unknowns: list[Expr],
    species: int,
    sorbents: tuple[Program, ...],
    law: str | None,
    numbers: dict[str, list[Expr]],
) -> Equations:
    (small,), (water,), (solid,) = (numbers[name] for name in ("small", "water", "solid"))
    fraction, rate, in_water, on_solid = (
        as_vector(numbers[name]) for name in ("fraction", "rate", "in_water", "on_solid")
    )
    C, Q = as_vector(unknowns[:species]), zero(species)
    for k, program in enumerate(sorbents):
        mass, *own = numbers[f"sorbent {k}"]
        lost, own = own[:species], own[species:]
        q = continued(partial(isotherm_of, program, own), C, small)
        Q += mass * (q + near_zero(C, small, lost))

    sorbed, local, local_rates = Q, [], []
    if law:
        p, at_once = as_vector(unknowns[species:]), elem_mult(fraction, Q)
        taken_up = solid * getattr(uptake, law)(C, p / solid, (Q - at_once) / solid, rate)
        sorbed, local, local_rates = at_once + p, [*p], [*(taken_up - elem_mult(on_solid, p))]
    return Equations(
        unknowns,
        amounts=[*stored(C, sorbed, water), *local],
        rates=[*-decay(C, sorbed, water, in_water, on_solid), *local_rates],
        reported=[*Q],
        least_slopes=[water] * species,
        # Beyond a pole, a formula gives a negative amount.
        soundness=[*elem_mult(C, stored(C, Q, water / 2))],
    )
