"""The stored amount S(C) of one species at equilibrium, for the schemes that hold it in a form."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import ufl

from transport_fem.base.errors import InputError
from transport_fem.base.programs import IN_UFL, ScalarProgram
from transport_fem.fem.context.expressions import ExpressionBuilder
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.piecewise import PiecewiseByMaterial
from transport_fem.fem.context.placeholders import MaterialPlaceholders, PlaceholderTable
from transport_fem.fem.isotherm_programs import in_ufl, isotherm_of
from transport_fem.fem.storage_law import StorageLaw
from transport_fem.forms.continuation import continued
from transport_fem.forms.storage import stored
from transport_fem.forms.terms import Expr
from transport_fem.models.material_table import MaterialTable


class _StorageLawPlaceholders(NamedTuple):
    program: ScalarProgram
    numbers: tuple[Any, ...]


type StoragePlaceholders = MaterialPlaceholders | _StorageLawPlaceholders | None
"""What stores in each material, or the law of a conservation law, or None if S(C) is C."""


def storing(
    materials: MaterialTable,
    scheme: object,
    placeholders: PlaceholderTable,
    law: StorageLaw | None = None,
) -> StoragePlaceholders:
    """What S is made of, with its numbers put into `placeholders`."""
    if law:
        return _StorageLawPlaceholders(law.program, placeholders.of(law.numbers))
    if materials.model.kind != "sorption":
        return None
    return placeholders.of_materials([_parts(material, scheme) for material in materials])


def water_alone(materials: MaterialTable, placeholders: PlaceholderTable) -> StoragePlaceholders:
    """As `storing`, but for only what the water of a sorption model holds."""
    return placeholders.of_materials([(material.porosity,) for material in materials])


def stored_amount(context: FormContext, pieces: StoragePlaceholders) -> Callable[[Expr], Expr]:
    """S as a function of C, from what `storing` gives."""
    if pieces is None:
        return lambda C: C
    if isinstance(pieces, _StorageLawPlaceholders):
        numbers = [context.make.scalar("model.storage", number) for number in pieces.numbers]
        small = context.make.placeholder("small")
        return lambda C: pieces.program(IN_UFL, [C, small, *numbers])[0]
    piecewise = PiecewiseByMaterial(context.layout, pieces)
    parts = [_amount(context.make, *values) for values in piecewise.values]
    return lambda C: piecewise.choose([part(C) for part in parts])


def needs_ufl(user: str, isotherm: object) -> InputError:
    """The refusal of an isotherm that only NumPy can evaluate, by the `user` that cannot."""
    return InputError(
        f"{user} needs the isotherm in UFL, but {type(isotherm).__name__}.sorbed takes only NumPy "
        'arrays. Write it with self.operations, or use scheme "conservative".'
    )


def _parts(material: Any, scheme: object) -> tuple[Any, ...]:
    """The water and, if it sorbs, the solid, its isotherm's program and that one's numbers."""
    if material.isotherm is None:
        return (material.porosity,)
    if not (sorbent := in_ufl(material.isotherm, material.names)):
        raise needs_ufl(f'Scheme "{scheme}"', material.isotherm)
    solid = material.solid_density * (1 - material.porosity)
    return material.porosity, solid, sorbent.program, *sorbent.numbers


def _amount(
    make: ExpressionBuilder, water: Any, solid: Any = 0.0, program: Any = None, *numbers: Any
) -> Callable[[Expr], Expr]:
    scalar = partial(make.scalar, "model")
    water = scalar(water)
    if program is None:
        return lambda C: water * C
    solid, small = scalar(solid), make.placeholder("small")
    q = partial(isotherm_of, program, list(map(scalar, numbers)))
    return lambda C: stored(C, solid * continued(q, ufl.as_vector([C]), small)[0], water)
