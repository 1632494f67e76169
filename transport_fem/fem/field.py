"""One species' concentration in forms: a placeholder with its transport forms."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.transports import transport_of
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.timing.time_level import TimeLevel
from transport_fem.forms.finite_volume import FiniteVolumeTransport
from transport_fem.forms.terms import Expr
from transport_fem.models.settings import Space
from transport_fem.models.specification import Specification


def is_convective(specification: Specification, space: Space, compressible: bool) -> bool:
    """Whether a linear flux takes the convective form, for a velocity with a divergence or none."""
    if specification.kind == "advection":
        return compressible
    convective = space.advection_form == "convective"
    if convective and (compressible or specification.adds_water):
        cause = "model.velocity has" if compressible else "wells and recharge give it"
        raise InputError(
            f'space.advection_form = "convective" holds only where div u = 0, and {cause} '
            'a divergence. Use "divergence".'
        )
    return convective


def unknown(context: FormContext, convective: bool = False, name: str = "") -> tuple[Expr, Any]:
    """The placeholder of a concentration under `name`, and the model's transport forms for it."""
    C, signature = PlaceholderFunction(context.nodes.space, (name, "C")), context.signature
    if signature.space.finite_volume:
        mean = signature.space.face_mean or "harmonic"
        gradient = PlaceholderFunction(context.layout.cell_vectors, (name, "grad D"))
        return C, FiniteVolumeTransport(mean, context.centre, gradient)
    return C, transport_of(signature.specification, convective)


class ConcentrationField:
    """One species' concentration as forms read it, at the time of `time_level`.

    In a `space` of several values at each node, further unknowns follow it.
    """

    def __init__(self, equation: FormsWithValues, time_level: TimeLevel, space: Any = None) -> None:
        context = equation.context
        self.function = fem.Function(space or context.nodes.space)
        self._vector, rows = self.function.x, self.function.function_space.dofmap.bs
        self._values = self._vector.array[: rows * context.nodes.count].reshape(-1, rows).T
        self._shared = context.comm.size > 1
        self._gradient: Any = None
        if context.signature.space.face_mean == "tvd":
            vectors, (sums, self._volumes) = context.layout.cell_vectors, _gradient_parts(context)
            self._gradient = fem.Function(vectors)
            self._sums = VectorAssembler(equation.filled(sums, time_level, self.numbers()), vectors)

    def numbers(self, name: Hashable = "") -> dict[Hashable, Any]:
        """What fills the `unknown` of that name."""
        return {(name, "C"): self.function, (name, "grad D"): self._gradient}

    def set(self, values: Array) -> None:
        """Take the values at the owned nodes. Every rank must call this."""
        self._values[:] = values
        if self._shared:
            self._vector.scatter_forward()
        if self._gradient is not None:
            self._gradient.x.array[: len(self._volumes)] = self._sums() / self._volumes
            self._gradient.x.scatter_forward()


@cached_per_model
def _gradient_parts(context: FormContext) -> tuple[CompiledForm, Array]:
    """The gradient of D in each cell is a form over the cell's volume."""
    (C, transport), vectors = unknown(context), context.layout.cell_vectors
    w = ufl.TestFunction(vectors)
    volumes = VectorAssembler(sum(w[i] for i in range(len(w))) * context.dx.plain, vectors)()
    return compile_form(transport.gradient_of_D(C, w, context.terms())), volumes
