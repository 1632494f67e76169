"""A named isotherm and its parameters, which may be formulas, as one program.

The program of an explicit isotherm takes each species' C, and then its numbers, to each q. That of
any other takes C, the q now held, its further unknowns and its numbers, to q, the pace of each
species under mass action, and what must vanish.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from inspect import signature
from itertools import count, islice, takewhile
from typing import Any, NamedTuple

import ufl

from transport_fem.base.formula import parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.formula.names import separate_numbers
from transport_fem.base.programs import ScalarProgram, symbol
from transport_fem.base.record import fields
from transport_fem.base.species import FrozenDict, PerSpeciesCheck, each_species
from transport_fem.forms import isotherms
from transport_fem.forms.continuation import TRACE, reflected, size
from transport_fem.forms.functions import operations
from transport_fem.forms.terms import Expr
from transport_fem.models.isotherms import Isotherm, salt_of, sorbing_species

type Names = tuple[str, ...]
type Text = tuple[str, int]
"""A formula with 1 for each number, and the count of those."""

_OPERATIONS = operations(ufl.as_ufl)


class _IsothermArgument(NamedTuple):
    """A parameter without its numbers."""

    name: str
    texts: tuple[Text, ...]
    vector: bool
    own: bool
    """Whether C is the species' own concentration."""


def without_numbers(value: str | float, numbers: list[float]) -> Text:
    """A number or a formula without its numbers, which are added to `numbers`."""
    text, own = separate_numbers(value)
    numbers += own
    return text, len(own)


class UflFormula:
    """A formula in UFL, with the next of some symbols for its numbers."""

    def __init__(self, text: Text, symbols: Iterator[Expr], names: Names) -> None:
        self._formula, self._numbers = parse(text[0]), list(islice(symbols, text[1]))
        self._names = names

    def __call__(self, C: Sequence[Expr], q: Sequence[Expr] = (), /, **others: Expr) -> Expr:
        numbers = iter(self._numbers)
        variables = {
            normalised_name(f"q_{name}"): one for name, one in zip(self._names, q, strict=False)
        }
        variables |= dict(zip(map(normalised_name, self._names), C, strict=True)) | others
        return self._formula.of({**_OPERATIONS, "number": lambda _: next(numbers)}, variables)

    def anywhere(self, C: Sequence[Expr], q: Sequence[Expr], /, **others: Expr) -> Expr:
        """The formula for values of any sign."""
        return reflected(lambda x: self(x[: len(C)], x[len(C) :], **others), [*C, *q])


def isotherm_program(
    isotherm: Isotherm, law: str, names: Names
) -> tuple[ScalarProgram, list[float]]:
    """The program of one of an isotherm's laws, and its numbers. With a salt, the program takes
    one more: the least that the salt counts as."""
    chosen, arguments, flags, numbers = sorbing_species(isotherm, names), [], [], list[float]()
    for field in fields(isotherm):
        name, value, check = field.name, getattr(isotherm, field.name), field.check
        if isinstance(check, PerSpeciesCheck):
            each = each_species(value, names)
            texts = tuple(without_numbers(each[k], numbers) for k in chosen)
            own = getattr(check.entry, "own", False) and not isinstance(value, FrozenDict)
            arguments.append(_IsothermArgument(name, texts, True, own))
        elif value is True:
            flags.append(name)
        elif hasattr(check, "numbers"):
            arguments.append(
                _IsothermArgument(name, (without_numbers(value, numbers),), False, False)
            )
    shape = law, names, tuple(chosen), salt_of(isotherm), tuple(arguments), tuple(flags)
    return _program(*shape), numbers


@cache
def _program(
    law: str,
    names: Names,
    chosen: tuple[int, ...],
    salt: str | None,
    arguments: tuple[_IsothermArgument, ...],
    flags: tuple[str, ...],
) -> ScalarProgram:
    expression, fresh = getattr(isotherms, law), map(symbol, count())
    wanted, C = signature(expression).parameters, list(islice(fresh, len(names)))
    if not chosen and not salt:
        return ScalarProgram.of([0.0] * len(names), C)
    explicit = not {"free", "found"} & wanted.keys()
    held = list(islice(fresh, 0 if explicit else len(names)))
    hidden = list(islice(fresh, len(chosen) if "found" in wanted else not explicit))

    def vector(entries: Sequence[Expr]) -> Expr:
        # With no species to bind, one that is absent leaves the salt's part.
        return ufl.as_vector(entries or [0.0])

    def spread(entries: Any, others: Sequence[Any]) -> list[Expr]:
        return [entries[chosen.index(k)] if k in chosen else one for k, one in enumerate(others)]

    def value(formula: UflFormula, **own: Expr) -> Expr:
        if "found" in wanted:
            return formula.anywhere(C, spread(hidden, held))
        return formula(C if explicit else [size(one) + TRACE for one in C], **own)

    given: dict[str, Any] = dict.fromkeys(flags, True)
    given |= {"C": vector([C[k] for k in chosen]), "salt": salt and C[names.index(salt)]}
    if not explicit:
        given |= {"held": vector([held[k] for k in chosen]), "found": vector(hidden)}
        given["free"] = hidden[0]
    for name, texts, is_vector, own in arguments:
        formulas = [UflFormula(text, fresh, names) for text in texts]
        entries = [
            value(one, **({"C": C[chosen[k]]} if own else {})) for k, one in enumerate(formulas)
        ]
        given[name] = vector(entries) if is_vector else entries[0]
    if salt:
        given["least_salt"] = next(fresh)
    found = expression(**{name: given[name] for name in wanted if name in given})
    if explicit:
        return program_of(spread(found, [0.0] * len(names)), fresh)
    q = spread(found.q, [found.salt if name == salt else 0.0 for name in names])
    pace = [1.0] * len(names) if found.pace is None else spread(found.pace, [1.0] * len(names))
    return program_of([*q, *pace, *found.balance], fresh)


def program_of(outputs: Sequence[Expr], fresh: Iterator[Expr]) -> ScalarProgram:
    """The program whose inputs are the symbols that have been taken from `fresh`, in order."""
    following = next(fresh)
    return ScalarProgram.of(
        outputs, list(takewhile(lambda s: s is not following, map(symbol, count())))
    )
