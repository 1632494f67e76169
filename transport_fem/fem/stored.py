"""The stored amount S(C) of one species at equilibrium, for the schemes that hold it in a form."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import ufl

from transport_fem.base.errors import InputError
from transport_fem.fem.context.expressions import ExpressionBuilder
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.piecewise import PiecewiseByMaterial
from transport_fem.fem.context.placeholders import MaterialPlaceholders, PlaceholderTable
from transport_fem.fem.isotherm_programs import in_ufl, isotherm_of
from transport_fem.forms.continuation import continued
from transport_fem.forms.storage import stored
from transport_fem.forms.terms import Expr
from transport_fem.models.material_table import MaterialTable


def storing(
    materials: MaterialTable, scheme: str, placeholders: PlaceholderTable
) -> MaterialPlaceholders | None:
    """What stores in each material, with its numbers put into `placeholders`; None if S(C) is C."""
    if materials.model.kind != "sorption":
        return None
    return placeholders.of_materials([_parts(material, scheme) for material in materials])


def stored_amount(
    context: FormContext, pieces: MaterialPlaceholders | None
) -> Callable[[Expr], Expr]:
    """S as a function of C, from what `storing` gives."""
    if pieces is None:
        return lambda C: C
    piecewise = PiecewiseByMaterial(context.layout, pieces)
    parts = [_amount(context.make, *values) for values in piecewise.values]
    return lambda C: piecewise.choose([part(C) for part in parts])


def _parts(material: Any, scheme: str) -> tuple[Any, ...]:
    """The water and, if it sorbs, the solid, its isotherm's program and that one's numbers."""
    if material.isotherm is None:
        return (material.porosity,)
    if not (sorbent := in_ufl(material.isotherm, material.names)):
        raise InputError(
            f'Scheme "{scheme}" needs the isotherm in UFL, but '
            f"{type(material.isotherm).__name__}.sorbed takes only NumPy arrays. Write it with "
            'self.operations, or use scheme "conservative".'
        )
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
