"""A user's UFL expression, moved from its own mesh to a refinement of that mesh."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max
from transport_fem.forms.terms import Expr


class ExpressionMover:
    """Moves expressions to a mesh. Each function is interpolated there once. Collective."""

    def __init__(self, mesh: Any) -> None:
        self._mesh = mesh
        self._moved: dict[Expr, Expr] = {}

    def __call__(self, name: str, expression: Expr) -> Expr:
        own = (self._mesh.ufl_domain(),)
        for terminal in traverse_unique_terminals(expression):
            if terminal not in self._moved and terminal.ufl_domains() not in ((), own):
                self._moved[terminal] = self._terminal(name, terminal)
        return ufl.replace(expression, self._moved)

    def _terminal(self, name: str, terminal: Expr) -> Expr:
        if isinstance(terminal, fem.Constant):
            return fem.Constant(self._mesh, terminal.value.copy())
        if not isinstance(terminal, fem.Function):
            return type(terminal)(self._mesh.ufl_domain())
        if terminal.ufl_element().is_quadrature:
            raise InputError(
                f"{name} holds values at quadrature points, which a finer mesh does not have. "
                "Give a function in another space, or refine only the time."
            )
        function = fem.Function(fem.functionspace(self._mesh, terminal.ufl_element()))
        self._interpolate(function, terminal)
        return function

    def _interpolate(self, function: Any, source: Any) -> None:
        if source.ufl_element().is_mixed:
            for k in range(source.function_space.num_sub_spaces):
                part = function.sub(k).collapse()
                self._interpolate(part, source.sub(k).collapse())
                function.sub(k).interpolate(part)
            return
        if source.function_space.component():
            source = source.collapse()
        mesh = self._mesh
        numbering = mesh.topology.index_map(mesh.topology.dim)
        cells = np.arange(numbering.size_local + numbering.num_ghosts, dtype=np.int32)
        size = allreduce_max(mesh.comm, np.ptp(mesh.geometry.x, axis=0).max())
        spaces = function.function_space, source.function_space
        data = fem.create_interpolation_data(*spaces, cells, padding=1e-9 * size)
        function.interpolate_nonmatching(source, cells, data)
        function.x.scatter_forward()
