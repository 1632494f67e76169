"""A material's kinetics and reactions as programs, with their numbers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import count, islice

import numpy as np
from ufl import as_vector, elem_mult, zero

from transport_fem.base.arrays import Array
from transport_fem.base.formula import NUMPY, parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.programs import Expr, ScalarProgram, symbol
from transport_fem.base.species import each_species
from transport_fem.fem.isotherm_laws import Names, Text, UflFormula, program_of, without_numbers
from transport_fem.forms import reactions, uptake
from transport_fem.forms.continuation import TRACE, size
from transport_fem.models.equations import Sorption
from transport_fem.models.reactions import Reaction

# A reaction that would go on without a species slows down over this fraction of its typical value.
_THROTTLE_WIDTH = 1e-9

type Species = tuple[int, ...]


def uptake_of(material: Sorption) -> tuple[ScalarProgram, list[float]]:
    """The program for dp/dt in a material that has kinetics, and its numbers.

    The program takes five vectors: C, p, the p of equilibrium, the pace and the whole q. Then come
    x, y, z and t, and then its numbers. Each species' equilibrium fraction is put in front of
    the numbers.
    """
    kinetics, names, kinetic = material.kinetics, material.names, material.kinetic
    assert kinetics
    fractions = each_species(kinetics.equilibrium_fraction, names, 0.0)
    numbers = [fraction if lags else 1.0 for fraction, lags in zip(fractions, kinetic, strict=True)]
    given = each_species(kinetics.rate if kinetics.expression else kinetics.uptake, names)
    texts = [
        without_numbers(law, numbers) if lags else None
        for law, lags in zip(given, kinetic, strict=True)
    ]
    return _uptake(kinetics.expression, names, tuple(texts)), numbers


@cache
def _uptake(law: str | None, names: Names, texts: tuple[Text | None, ...]) -> ScalarProgram:
    fresh = map(symbol, count())
    C, p, equilibrium, pace, q = (_vector(fresh, names) for _ in range(5))
    place = {name: next(fresh) for name in "xyzt"}
    formulas = [text and UflFormula(text, fresh, names) for text in texts]
    if law is None:
        return program_of(
            [formula.anywhere(C, q, **place) if formula else 0.0 for formula in formulas], fresh
        )
    rate = as_vector(
        [formula([size(c) + TRACE for c in C]) if formula else 0.0 for formula in formulas]
    )
    return program_of(getattr(uptake, law)(C, p, equilibrium, elem_mult(rate, pace)), fresh)


def reactions_of(material: Sorption, typical: Array) -> tuple[ScalarProgram, list[float]]:
    """The program for what each species gains by reactions per volume of fluid, and its numbers.
    The program takes C, q and then the numbers."""
    names, structures = material.names, []
    numbers: list[float] = []
    for reaction in material.reactions:
        text = without_numbers(reaction.rate, numbers)
        taking_part = [k for k, name in enumerate(names) if name in reaction.yields]
        numbers += [reaction.yields[names[k]] for k in taking_part]
        running_out = [k for k in taking_part if _runs_without(material, reaction, k, typical)]
        numbers += [_THROTTLE_WIDTH * typical[k] for k in running_out]
        structures.append((text, tuple(taking_part), tuple(running_out)))
    return _reactions(names, tuple(structures)), numbers


@cache
def _reactions(
    names: Names, structures: tuple[tuple[Text, Species, Species], ...]
) -> ScalarProgram:
    fresh = map(symbol, count())
    C, q, gained = _vector(fresh, names), _vector(fresh, names), zero(len(names))
    for text, taking_part, running_out in structures:
        rate = UflFormula(text, fresh, names).anywhere(C, q)
        yields = [next(fresh) if k in taking_part else 0.0 for k in range(len(names))]
        for k in running_out:
            rate = reactions.throttled(rate, yields[k], C[k], next(fresh))
        gained += reactions.reaction(rate, as_vector(yields))
    return program_of(gained, fresh)


def rate_at(rate: str | float, names: Names, C: Array, q: Array) -> Array:
    """A reaction's rate, for C and q as (species, points)."""
    variables = {
        normalised_name(f"q_{name}"): sorbed + TRACE for name, sorbed in zip(names, q, strict=True)
    }
    variables |= dict(zip(map(normalised_name, names), C + TRACE, strict=True))
    value = parse(rate).of(NUMPY, variables) if isinstance(rate, str) else rate
    return np.zeros(C.shape[1]) + value


def _runs_without(material: Sorption, reaction: Reaction, species: int, typical: Array) -> bool:
    """Whether a reaction would consume a species that is absent."""
    fractions = np.random.default_rng(0).choice([0.0, 0.3, 1.0], (2, len(typical), 100))
    C, q = fractions * typical[:, None]
    lagging = q[species] * material.kinetic[species]
    C[species] = q[species] = typical[species]
    usual = abs(np.nan_to_num(rate_at(reaction.rate, material.names, C, q), posinf=0, neginf=0))
    C[species], q[species] = 0.0, lagging
    gain = reaction.yields[material.names[species]] * rate_at(reaction.rate, material.names, C, q)
    return bool((gain < -1e-9 * usual).any())


def _vector(fresh: Iterator[Expr], names: Names) -> Expr:
    return as_vector(list(islice(fresh, len(names))))
