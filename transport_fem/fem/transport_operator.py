"""The equation discretised in space:  M ds/dt = R(t, C),  and the matrix K = -dR/dC."""

from __future__ import annotations

from transport_fem.base.arrays import Array
from transport_fem.fem.boundary_fluxes import Allow, BoundaryAndSourceRates
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.field import unknown
from transport_fem.fem.flat_cells import ThinCellNodalQuadrature
from transport_fem.fem.solvers.assembly import SparsityPattern, VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.timing.time_level import CachedAssembly
from transport_fem.forms.terms import plain


@cached_per_model
def operator_forms(
    context: FormContext, convective: bool
) -> tuple[list[CompiledForm], SparsityPattern, CompiledForm]:
    """Each K that there is, their pattern, and for a nonlinear flux the part of -R that depends
    on C."""
    C, transport = unknown(context, convective)
    v, trial, jacobians = context.v, context.trial, []
    for at in context.spreading():
        form = transport.linearised("newton", C, trial, v, at)
        if context.signature.stabilisation == "supg":
            form += transport.strong(trial, at) * context.streamline_test(at.u, at.D(None)) * at.dx
        jacobians.append(compile_form(form))
    operator = 0 if context.specification.has_velocity else transport.operator(C, plain(v), at)
    return jacobians, SparsityPattern(jacobians[0]), compile_form(operator)


class TransportOperator:
    """The residual R and its matrix K. For a linear flux, R is one product with K."""

    def __init__(self, equation: FormsWithValues, convective: bool, allow: Allow) -> None:
        context, signature = equation.context, equation.context.signature
        self.boundary_fluxes = BoundaryAndSourceRates(equation, convective, allow, streamlined=True)
        self.boundary_fluxes.prepare_changes()
        self._time_level, self.linear = self.boundary_fluxes.time_level, self.boundary_fluxes.linear
        self.constant = self.linear and equation.specification.steady_flow
        """Whether K never changes."""
        self.convective = convective
        self.numbers = {**equation.numbers, **self._time_level.numbers()}
        """What fills a form at the time, and the solution, of the last call."""
        if not self.linear:
            self._field = self.boundary_fluxes.field
            self.numbers |= self._field.numbers()
        jacobians, self.pattern, operator = operator_forms(context, convective)
        self._jacobians = [form.given(self.numbers) for form in jacobians]
        self.K = BlockMatrix(self.pattern, context.specification.species_count)
        self.distinct = self.K.values[: len(jacobians)]
        """The values of K for all species, or for each if they differ."""
        self.version = 0
        """A count that rises whenever K changes."""
        self._flat = None
        self._added: BlockMatrix | None = None
        boxes = context.layout.cell in ("quadrilateral", "hexahedron") and context.nodes.degree == 1
        if (
            boxes
            and signature.stabilisation == "bounded"
            and context.specification.kind != "advection"
        ):
            self._flat = ThinCellNodalQuadrature(context, self.pattern, self.numbers)
        if self.linear:
            self._current = CachedAssembly(self._time_level, jacobians, self._assemble)
        else:
            self._operator = VectorAssembler(operator.given(self.numbers), context.nodes.space)

    def residual(self, t: float, C: Array) -> Array:
        """R(t, C), as a new array."""
        self._time_level.set(t)
        load = self.boundary_fluxes.loads()[0]
        if self.linear:
            return load - self._current()(C)
        self._field.set(C[0])
        R = load - self._operator()
        return R - self._added(C) if self._added else R

    def linearise(self, t: float, C: Array) -> BlockMatrix:
        """K(t, C). A later call of `residual` may change it if the flux is linear."""
        if not self.linear:
            self._time_level.set(t)
            self._field.set(C[0])
            self._assemble()
        return self.matrix(t)

    def matrix(self, t: float) -> BlockMatrix:
        """K at a time; for a nonlinear flux, as last linearised."""
        self._time_level.set(t)
        return self._current() if self.linear else self.K

    def _assemble(self) -> BlockMatrix:
        self._added, earlier = None, self._added
        for k, (values, form) in enumerate(zip(self.distinct, self._jacobians, strict=True)):
            values[:] = self.pattern.assemble(form)
            if self._flat and (added := self._flat(k)) is not None:
                values += added
                if not self.linear:
                    # A diffusivity in C stays as it is here for the whole step.
                    self._added = earlier or BlockMatrix(self.pattern)
                    self._added.set(added)
        self.K.values[len(self.distinct) :] = self.distinct[0]
        self.K.changed()
        self.version += 1
        return self.K
