"""The equation discretised in space:  M ds/dt = R(t, C),  and the matrix K = -dR/dC."""

from __future__ import annotations

from transport_fem.base.arrays import Array
from transport_fem.discretisation.crossings import Allow, Crossings
from transport_fem.discretisation.equation import Equation
from transport_fem.discretisation.field import NONLINEAR, unknown
from transport_fem.discretisation.flat_cells import FlatCells
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.discretisation.timing.instant import Kept
from transport_fem.forms.terms import plain
from transport_fem.solvers.assembly import Pattern, Vector
from transport_fem.solvers.binding import Compiled
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.matrix import Matrix


@shared
def _forms(frame: Frame, convective: bool) -> tuple[list[Compiled], Pattern, Compiled]:
    """Each K that there is, their pattern, and for a nonlinear flux the part of -R that depends
    on C."""
    (C, transport), v, trial, jacobians = unknown(frame, convective), frame.v, frame.trial, []
    for at in frame.spreading():
        form = transport.linearised("newton", C, trial, v, at)
        if frame.outline.stabilisation == "supg":
            form += transport.strong(trial, at) * frame.streamline_test(at.u, at.D(None)) * at.dx
        jacobians.append(compiled(form))
    operator = transport.operator(C, plain(v), at) if frame.outline.kind in NONLINEAR else 0
    return jacobians, Pattern(jacobians[0]), compiled(operator)


class Balance:
    """R and K. A linear flux is assembled once, and R is then one sparse product."""

    def __init__(self, equation: Equation, convective: bool, allow: Allow) -> None:
        frame, outline = equation.frame, equation.frame.outline
        self.crossings = Crossings(equation, convective, allow, streamlined=True)
        self.crossings.prepare_changes()
        self._instant, self.linear = self.crossings.instant, self.crossings.linear
        self.constant = self.linear and equation.problem.steady_flow
        """Whether K never changes."""
        self.convective, self.numbers = convective, {**equation.numbers, **self._instant.numbers()}
        """What fills a form at the time, and the solution, of the last call."""
        if not self.linear:
            self._field = self.crossings.field
            self.numbers |= self._field.numbers()
        jacobians, self.pattern, operator = _forms(frame, convective)
        self._jacobians = [form.given(self.numbers) for form in jacobians]
        self.K = Matrix(self.pattern, outline.species)
        self.distinct = self.K.values[: len(jacobians)]
        """The values of K for all species, or for each if they differ."""
        self.version = 0
        """It rises whenever K changes."""
        self._flat = None
        self._added: Matrix | None = None
        boxes = frame.layout.cell in ("quadrilateral", "hexahedron") and frame.nodes.degree == 1
        if boxes and outline.stabilisation == "bounded" and outline.kind != "advection":
            self._flat = FlatCells(frame, self.pattern, self.numbers)
        if self.linear:
            self._current = Kept(self._instant, jacobians, self._assemble)
        else:
            self._operator = Vector(operator.given(self.numbers), frame.nodes.space)

    def residual(self, t: float, C: Array) -> Array:
        """R(t, C), as a new array."""
        self._instant.set(t)
        load = self.crossings.loads()[0]
        if self.linear:
            return load - self._current()(C)
        self._field.set(C[0])
        R = load - self._operator()
        return R - self._added(C) if self._added else R

    def linearise(self, t: float, C: Array) -> Matrix:
        """K(t, C). A later call of `residual` may change it if the flux is linear."""
        if not self.linear:
            self._instant.set(t)
            self._field.set(C[0])
            self._assemble()
        return self.matrix(t)

    def matrix(self, t: float) -> Matrix:
        """K at a time; for a nonlinear flux, as last linearised."""
        self._instant.set(t)
        return self._current() if self.linear else self.K

    def _assemble(self) -> Matrix:
        self._added, earlier = None, self._added
        for k, (values, form) in enumerate(zip(self.distinct, self._jacobians, strict=True)):
            values[:] = self.pattern.assemble(form)
            if self._flat and (added := self._flat(k)) is not None:
                values += added
                if not self.linear:
                    # A diffusivity in C stays as it is here for the whole step.
                    self._added = earlier or Matrix(self.pattern)
                    self._added.set(added)
        self.K.values[len(self.distinct) :] = self.distinct[0]
        self.K.changed()
        self.version += 1
        return self.K
