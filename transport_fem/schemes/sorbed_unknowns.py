"""Kinetics and implicit isotherms in a scheme that is a weak form: the sorbed amounts as unknowns.

Each node has the unknowns z of `chemistry/equations.py`, which are C, the amounts p on kinetic
sites and those of an implicit isotherm, and last the whole sorbed amount per volume, `sorbed`.
All are finite element functions of one degree, and Newton's method finds them together, from

    the scheme's form, with  S = water C + sorbed  and the model's B,
    the scheme's form, with  S = p  and  B = -(uptake, v),  for each p,
    the isotherm's equations, and  sorbed = sorbed(z),  at the end of the step.

All but the first hold at each node, by a quadrature whose points are the nodes.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max
from transport_fem.base.programs import IN_UFL
from transport_fem.chemistry.amounts import NodalAmounts
from transport_fem.chemistry.equations import (
    PLACE,
    UPTAKE_SOURCES,
    ChemistryStructure,
    numbers_named,
    symbolic_chemistry,
)
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.solvers.binding import PlaceholderFunction
from transport_fem.fem.stored import needs_ufl
from transport_fem.forms.terms import Expr, Form, Measure, Weight
from transport_fem.models.isotherms import is_implicit
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.schemes import StepForm
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.step_forms import LEVELS, StepFormBuilder, as_weight

_NUMBERS = "numbers of the chemistry"


def has_sorbed_unknowns(materials: MaterialTable) -> bool:
    """Whether any material's sorbed amount is no explicit function of C."""
    return materials.model.kind == "sorption" and any(
        material.kinetics or (material.isotherm and is_implicit(material.isotherm))
        for material in materials
    )


def sorbed_equations(
    builder: StepFormBuilder, structure: ChemistryStructure, equation: StepForm, stage: int
) -> Form:
    """The residuals of all unknowns but C, for one of a scheme's forms."""
    dx, test = _at_the_nodes(builder.context), builder.test
    chemistry = partial(_chemistry, builder.context, structure)
    sorbed, _, balances = chemistry(builder.C, LEVELS[1.0])
    form = (builder.C[len(test) - 1] - sorbed) * test[len(test) - 1] * dx
    for k, balance in enumerate(balances, structure.rows):
        form += balance * test[k] * dx

    def minus_uptake(k: int, level: str, unknowns: Expr, z: Weight | Expr) -> Form:
        return -chemistry(unknowns, level)[1][k] * as_weight(z).value * dx

    step = builder.step(stage, lambda *_: 0, builder.levels(), builder.S, dx)
    for k in range(1, structure.rows):
        B_old, B_mid, B_new = (partial(minus_uptake, k, level) for level in LEVELS.values())
        of_uptake = replace(step, S=lambda U, k=k: U[k], B_old=B_old, B_mid=B_mid, B_new=B_new)  # type: ignore[misc]
        form += builder.called(equation, test[k], of_uptake)
    return form


def _chemistry(
    context: FormContext, structure: ChemistryStructure, unknowns: Expr, level: str
) -> tuple[Expr, list[Expr], list[Expr]]:
    """The sorbed amount, the rates and the balances of some unknowns, at a time level."""
    make, count = context.make, sum(size for _, size in structure.sizes)
    at_nodes = PlaceholderFunction(context.nodes.vector_space(count), _NUMBERS)
    numbers = [at_nodes[k] for k in range(count)]
    x = ufl.SpatialCoordinate(context.mesh)
    in_forms = {
        "small": [make.placeholder("small")],
        PLACE: [*x, *[make.number()] * (3 - len(x)), make.placeholder((level, "t"))],
    }
    if sources := numbers_named(structure, UPTAKE_SOURCES):
        space = context.nodes.vector_space(len(sources))
        in_forms[UPTAKE_SOURCES] = [*PlaceholderFunction(space, (level, UPTAKE_SOURCES))]
    for name, values in in_forms.items():
        for column, value in zip(numbers_named(structure, name), values, strict=True):
            numbers[column] = value
    z = [unknowns[k] for k in range(len(unknowns) - 1)]
    sorbed, *others = symbolic_chemistry(structure).program(IN_UFL, [*z, *numbers])
    return sorbed, others[: structure.rows], others[structure.rows :]


def _at_the_nodes(context: FormContext) -> Measure:
    """A quadrature with equal weights at the nodes of a cell."""
    points = context.nodes.space.element.interpolation_points
    weights = np.full(len(points), basix.cell.volume(context.mesh.basix_cell()) / len(points))
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    return Measure(ufl.Measure("dx", context.mesh, metadata=rule))


class SorbedUnknowns:
    """A run's unknowns, as (rows, nodes), and the `nodes` that keep them between the steps."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        context, chemistry, ranges = discrete.context, discrete.chemistry, discrete.ranges
        medium, self._comm = chemistry.medium, context.comm
        self.storage = storage = medium.flowing
        if storage.is_tabulated:
            materials = discrete.parameters.materials
            isotherm = next(material.isotherm for material in materials if material.isotherm)
            raise needs_ufl(f'Scheme "{discrete.numerics.time.scheme}"', isotherm)
        self.nodes = NodalAmounts(storage, context.nodes.count)
        chemistry.start(self.nodes, discrete.initial)
        # This refuses an uptake formula in a coordinate that the mesh lacks.
        chemistry.local_numbers  # noqa: B018
        ranges.allow(gains=medium.unbounded, dilutes=medium.unbounded)
        self.space = context.nodes.vector_space(storage.unknowns + 1)
        table = context.nodes.with_ghosts(storage.numbers(context.nodes.count).T)
        self._numbers = fem.Function(context.nodes.vector_space(len(table)))
        self._numbers.x.array[:] = table.T.ravel()
        self._least_sizes = np.append(storage.typical, storage.typical[0])

    def numbers(self) -> dict[Any, Any]:
        """What fills the placeholders of `sorbed_equations`."""
        return {_NUMBERS: self._numbers}

    def values(self) -> Array:
        """The unknowns, as a new array."""
        return np.concatenate([self.nodes.z0, self.nodes.sorbed()])

    def keep(self, unknowns: Array) -> None:
        """Make some unknowns the state."""
        z, y = self.nodes.z0, self.nodes.y0
        z[:], y[1:] = unknowns[:-1], unknowns[1 : len(y)]
        y[0] = self.storage.water[0] * unknowns[0] + unknowns[-1]

    def follow_concentration(self, nodes: Any) -> None:
        """At some nodes whose C has been set, bring all but the kinetic sites to equilibrium."""
        z, y, _ = self.storage.at(nodes).completed(self.nodes.z0[:, nodes])
        self.nodes.z0[:, nodes], self.nodes.y0[:, nodes] = z, y

    def sizes(self, unknowns: Array) -> Array:
        """The size of each unknown, relative to that of C, as a column. Collective."""
        most = allreduce_max(self._comm, abs(unknowns).max(axis=1, initial=0.0))
        sizes = np.maximum(most, self._least_sizes)
        return (sizes / sizes[0])[:, None]
