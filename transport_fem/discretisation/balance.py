"""The equation discretised in space:  M ds/dt = R(t, C),  and the matrix K = -dR/dC."""

from __future__ import annotations

from transport_fem.base.arrays import Array
from transport_fem.discretisation.crossings import Crossings
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.flat_cells import FlatCells
from transport_fem.discretisation.instant import Kept
from transport_fem.forms.terms import plain
from transport_fem.solvers.assembly import Pattern, Vector
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.matrix import Matrix


class Balance:
    """R and K. A linear flux is assembled once, and R is then one sparse product."""

    def __init__(self, discrete: Discrete) -> None:
        v, trial, problem = discrete.v, discrete.trial, discrete.problem
        streamline = None
        if problem.stabilisation == "supg":
            steady = discrete.terms(discrete.instant())
            streamline = discrete.streamline_test(steady.u, steady.D(None))
        self.test = v if streamline is None else v + streamline
        self.crossings = Crossings(discrete, self.test)
        self.crossings.prepare_changes()
        self._instant, self._field = self.crossings.instant, self.crossings.field
        at, C, transport = self.crossings.terms[0], self._field.function, self._field.transport

        jacobian = transport.linearised("newton", C, trial, v, at)
        if streamline is not None:
            jacobian += transport.strong(trial, at) * streamline * at.dx
        self._jacobian = compiled(jacobian)
        self.pattern = Pattern(self._jacobian)
        self.K = Matrix(self.pattern, discrete.species)
        self.linear = self.crossings.linear
        self.constant = self.linear and not problem.unsteady_operator
        """Whether K never changes."""
        self._flat = None
        self._added: Matrix | None = None
        boxes = discrete.cell in ("quadrilateral", "hexahedron") and discrete.nodes.degree == 1
        if boxes and problem.stabilisation == "bounded" and problem.model.kind != "advection":
            self._flat = FlatCells(discrete, self.pattern, at.D(C), at.dx)
        if self.linear:
            self._current = Kept(self._instant, [jacobian], self._assemble)
        else:
            self._operator = Vector(transport.operator(C, plain(v), at), discrete.nodes.space)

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
        self.K.values[:] = self.pattern.assemble(self._jacobian)
        if self._flat and (added := self._flat()) is not None:
            self.K.values[:] += added
            if not self.linear:
                # A diffusivity in C stays as it is here for the whole step.
                self._added = self._added or Matrix(self.pattern)
                self._added.set(added)
        else:
            self._added = None
        self.K.changed()
        return self.K
