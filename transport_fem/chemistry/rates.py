"""A material's kinetics and reactions as programs, with their numbers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import count, islice
from typing import Any

import numpy as np
from ufl import as_vector, elem_mult, zero

from transport_fem.base.arrays import Array
from transport_fem.base.formula import NUMPY, parse
from transport_fem.base.formula.language import spelled
from transport_fem.base.programs import Expr, Program, symbol
from transport_fem.base.species import each_species
from transport_fem.fem.laws import Names, Text, Written, blanked, program_of
from transport_fem.forms import uptake
from transport_fem.forms.continuation import TRACE, size
from transport_fem.forms.reactions import reaction, throttled

# A reaction that would go on without a species slows down over this fraction of its typical value.
_LAST = 1e-9


def uptake_of(material: Any) -> tuple[Program, list[float]]:
    """The program takes five vectors and then the numbers to dp/dt: C, p, the p of equilibrium,
    the pace and the whole q. Before the program's own numbers come the equilibrium fractions."""
    kinetics, names, kinetic = material.kinetics, material.names, material.kinetic
    fractions = each_species(kinetics.equilibrium_fraction, names, 0.0)
    numbers = [own if lags else 1.0 for own, lags in zip(fractions, kinetic, strict=True)]
    given = each_species(kinetics.rate if kinetics.expression else kinetics.uptake, names)
    texts = [
        blanked(one, numbers) if lags else None for one, lags in zip(given, kinetic, strict=True)
    ]
    return _uptake(kinetics.expression, names, tuple(texts)), numbers


@cache
def _uptake(law: str | None, names: Names, texts: tuple[Text | None, ...]) -> Program:
    fresh = map(symbol, count())
    C, p, equilibrium, pace, q = (_vector(fresh, names) for _ in range(5))
    formulas = [text and Written(text, fresh, names) for text in texts]
    if law is None:
        return program_of([one.anywhere(C, q) if one else 0.0 for one in formulas], fresh)
    rate = as_vector([one([size(c) + TRACE for c in C]) if one else 0.0 for one in formulas])
    return program_of(getattr(uptake, law)(C, p, equilibrium, elem_mult(rate, pace)), fresh)


def reactions_of(material: Any, typical: Array) -> tuple[Program, list[float]]:
    """The program takes C, q and the numbers to what each species gains per volume of fluid."""
    names, shapes, numbers = material.names, [], list[float]()
    for one in material.reactions:
        text, taking = (
            blanked(one.rate, numbers),
            [k for k, n in enumerate(names) if n in one.yields],
        )
        numbers += [one.yields[names[k]] for k in taking]
        running_out = [k for k in taking if _runs_without(material, one, k, typical)]
        numbers += [_LAST * typical[k] for k in running_out]
        shapes.append((text, tuple(taking), tuple(running_out)))
    return _reactions(names, tuple(shapes)), numbers


@cache
def _reactions(names: Names, shapes: tuple[tuple[Text, Any, Any], ...]) -> Program:
    fresh = map(symbol, count())
    C, q, gained = _vector(fresh, names), _vector(fresh, names), zero(len(names))
    for text, taking, running_out in shapes:
        rate = Written(text, fresh, names).anywhere(C, q)
        yields = [next(fresh) if k in taking else 0.0 for k in range(len(names))]
        for k in running_out:
            rate = throttled(rate, yields[k], C[k], next(fresh))
        gained += reaction(rate, as_vector(yields))
    return program_of(gained, fresh)


def rate_at(rate: str | float, names: Names, C: Array, q: Array) -> Array:
    """A reaction's rate, for C and q as (species, points)."""
    variables = {spelled(f"q_{name}"): own + TRACE for name, own in zip(names, q, strict=True)}
    variables |= dict(zip(map(spelled, names), C + TRACE, strict=True))
    value = parse(rate).of(NUMPY, variables) if isinstance(rate, str) else rate
    return np.zeros(C.shape[1]) + value


def _runs_without(material: Any, one: Any, species: int, typical: Array) -> bool:
    """Whether a reaction would consume a species that is absent."""
    fractions = np.random.default_rng(0).choice([0.0, 0.3, 1.0], (2, len(typical), 100))
    C, q = fractions * typical[:, None]
    lagging = q[species] * material.kinetic[species]
    C[species] = q[species] = typical[species]
    usual = abs(np.nan_to_num(rate_at(one.rate, material.names, C, q), posinf=0, neginf=0))
    C[species], q[species] = 0.0, lagging
    gain = one.yields[material.names[species]] * rate_at(one.rate, material.names, C, q)
    return bool((gain < -1e-9 * usual).any())


def _vector(fresh: Iterator[Expr], names: Names) -> Expr:
    return as_vector(list(islice(fresh, len(names))))
