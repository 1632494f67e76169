"""The mass rates across lines on the map, from the flux of the model's own forms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.dolfinx_internals import assemble_scalar
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.field import ConcentrationField, unknown
from transport_fem.fem.plan.columns import VerticalColumns
from transport_fem.fem.plan.line_weights import LineWeights, line_weights
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.forms.terms import Measure, mass_rate
from transport_fem.models.maps import Line

_WEIGHT = "weight of a line"
_CUT_CELLS = 1


class _LineForms(NamedTuple):
    space: Any
    """The space of the lines' weights."""
    weights: list[LineWeights]
    forms: list[list[CompiledForm]]
    """For each line, the rate of each species."""
    nodes: Any


class LineRates:
    """The rates at which each species crosses each line, from its left to its right. Every call is
    collective."""

    def __init__(self, equation: FormsWithValues, lines: Mapping[str, Line]) -> None:
        context = equation.context
        space, self._weights, forms, self.nodes = _line_forms(context, tuple(lines.items()))
        self._time_level, self._scale = equation.time_level(), equation.parameters.volume_scale
        self._field = ConcentrationField(equation, self._time_level)
        self._C = np.zeros(context.nodes.count)
        # One function holds the weight of each line in turn.
        weight = fem.Function(space)
        self._weight = weight.x.array.reshape(-1, context.layout.dimension)
        self._dofs = [space.dofmap.list[line.cells] for line in self._weights]
        numbers = self._field.numbers() | {_WEIGHT: weight}
        self._forms = [
            [equation.filled(form, self._time_level, numbers).cpp_form for form in of_line]
            for of_line in forms
        ]

    def __call__(self, t: float, C: Array) -> Array:
        """This rank's share of the rates as (species, lines), from C at the owned `nodes`."""
        self._time_level.set(t)
        rates = np.zeros((len(C), len(self._weights)))
        for species, values in enumerate(C):
            self._C[self.nodes] = values
            self._field.set(self._C)
            for line, weights in enumerate(self._weights):
                if len(weights.cells) and (form := self._forms[line][species]) is not None:
                    self._weight[self._dofs[line]] = weights.coefficients
                    rates[species, line] = assemble_scalar(form)
        return self._scale * rates


@cached_per_model
def _line_forms(context: FormContext, lines: tuple[tuple[str, Line], ...]) -> _LineForms:
    layout, columns = context.layout, VerticalColumns(context, f"line.{lines[0][0]}")
    element = basix.ufl.element(
        "DG",
        layout.cell,
        context.nodes.degree + 1,
        lagrange_variant=basix.LagrangeVariant.legendre,
        shape=(layout.dimension,),
    )
    space = fem.functionspace(context.mesh, element)
    (C, transport), W = unknown(context), PlaceholderFunction(space, _WEIGHT)
    weights, forms = [], []
    for name, line in lines:
        weights.append(line_weights(context, columns, element.basix_element, line.points))
        if not allreduce_sum(context.comm, len(cells := weights[-1].cells)):
            low, high = (", ".join(f"{x:.10g}" for x in corner[:2]) for corner in layout.box)
            raise InputError(
                f"line.{name} misses the mesh, whose bounding box runs from ({low}) to ({high}). "
                "Move its points."
            )
        cut_cells = context.dx.plain(_CUT_CELLS, subdomain_data=[(_CUT_CELLS, cells)])
        dx = Measure(cut_cells, context.dx.density)
        species = range(context.specification.species_count)
        terms = (context.terms(species=k, dx=dx) for k in species)
        forms.append([compile_form(mass_rate(transport, at, C, W)) for at in terms])
    nodes = context.nodes.of_cells(np.concatenate([line.cells for line in weights]))
    return _LineForms(space, weights, forms, nodes)
