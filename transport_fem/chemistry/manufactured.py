"""What the storage and the chemistry add to the sources of a manufactured solution.

The exact C and q fix the unknowns z of `equations.py` at any point. Each amount y then needs the
source  dy/dt - r(z).  UFL differentiates the equations, and they are evaluated point by point,
since an implicit isotherm must be solved for.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache, lru_cache, partial

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max
from transport_fem.base.programs import IN_UFL, ScalarProgram, symbol
from transport_fem.base.species import each_species
from transport_fem.chemistry.equations import (
    PLACE,
    UPTAKE_SOURCES,
    ChemistryStructure,
    numbers_named,
    symbolic_chemistry,
)
from transport_fem.chemistry.storage import StorageFunction
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.manufactured import CHEMISTRY_SOURCE
from transport_fem.fem.solvers.compiler import interpolator
from transport_fem.fem.timing.time_level import TimeDependentFunction
from transport_fem.models.equations import Model

_MOST_ITERATIONS = 50


class ManufacturedChemistry:
    """The sources of the amounts, for a model's `exact` and `exact_sorbed`. Collective."""

    def __init__(self, model: Model, context: FormContext, storage: StorageFunction) -> None:
        if storage.is_tabulated:
            raise InputError(
                'model.source = "manufactured" needs the isotherm in UFL, but its `sorbed` takes '
                "only NumPy arrays. Write it with self.operations."
            )
        self._context, self._storage = context, storage
        points = context.quadrature_space.element.interpolation_points
        materials = np.repeat(context.layout.material_of_cells(), len(points))
        self._in_cells = _ExactChemistry(model, context, storage.pure(materials), at_nodes=False)
        if storage.kinetic:
            self._at_nodes = _ExactChemistry(model, context, storage, at_nodes=True)

    def functions(self) -> dict[tuple[Hashable, ...], TimeDependentFunction]:
        """By their keys in a time level, the sources of the totals and those of the uptake."""
        context, species = self._context, self._storage.species

        def state(t: float) -> float:
            return t if context.specification.unsteady_formulas else 0.0

        def of_total(k: int, t: float) -> Array:
            return self._in_cells.sources(t)[k]

        def of_uptake(t: float) -> Array:
            return context.nodes.with_ghosts(self.uptake_sources(t)).T.ravel()

        functions: dict[tuple[Hashable, ...], TimeDependentFunction] = {}
        for k in range(species):
            functions[CHEMISTRY_SOURCE, k] = TimeDependentFunction(
                context.quadrature_space, state, partial(of_total, k)
            )
        if self._storage.kinetic:
            space = context.nodes.vector_space(self._storage.rows - species)
            functions[(UPTAKE_SOURCES,)] = TimeDependentFunction(space, state, of_uptake)
        return functions

    def uptake_sources(self, t: float) -> Array:
        """What is added to each dp/dt at the owned nodes."""
        return self._at_nodes.sources(t)[self._storage.species :]

    def initial_kinetic(self) -> Array:
        """The exact amounts p at the owned nodes, at t = 0."""
        return self._at_nodes.unknowns(0.0)[self._storage.species : self._storage.rows]


class _ExactChemistry:
    """The exact solution at the owned nodes, or else at the quadrature points of all cells."""

    def __init__(
        self, model: Model, context: FormContext, storage: StorageFunction, at_nodes: bool
    ) -> None:
        self._storage, self._comm, make = storage, context.comm, context.make
        self._now = make.number()
        time = ufl.variable(self._now)
        exact = [
            make.differentiable(f"model.{key}", value, time)
            for key in ("exact", "exact_sorbed")
            for value in each_species(getattr(model, key, None), model.names, 0.0)
        ]
        rates = [ufl.diff(value, time) for value in exact]
        values = ufl.as_vector([*exact, *rates, *ufl.SpatialCoordinate(context.mesh)])
        if at_nodes:
            space = context.nodes.vector_space(len(values))
        else:
            degree = context.dx.plain.metadata()["quadrature_degree"]
            element = basix.ufl.quadrature_element(
                context.layout.cell, (len(values),), degree=degree
            )
            space = fem.functionspace(context.mesh, element)
        self._function, self._interpolate = fem.Function(space), interpolator(space, values)
        rows = self._function.x.array.reshape(-1, len(values))
        self._values = rows[: context.nodes.count].T if at_nodes else rows.T
        self._numbers = storage.numbers(self._values.shape[1]).T.copy()
        self._program = _differentiated(storage.structure)
        # The time levels of a run ask for the same few times in turn.
        self._solved = lru_cache(maxsize=4)(self._solve)

    def unknowns(self, t: float) -> Array:
        """z at a time."""
        return self._solved(t)[0]

    def sources(self, t: float) -> Array:
        """dy/dt - r at a time, with a row for each amount."""
        return self._solved(t)[1]

    @np.errstate(all="ignore")
    def _solve(self, t: float) -> tuple[Array, Array]:
        storage, species = self._storage, self._storage.species
        self._now.value = t
        self._interpolate(self._function)
        C, q, C_t, q_t, x = np.split(self._values, species * np.arange(1, 5))
        first = numbers_named(storage.structure, PLACE)[0]
        self._numbers[first : first + len(x)], self._numbers[first + 3] = x, t
        rows, size = storage.rows, storage.unknowns
        z = storage.equilibrium(C).z if size > species else C.copy()
        for _ in range(_MOST_ITERATIONS):
            rates, constraints, slopes = self._evaluated(z, q)
            local = slopes[:, rows:, species:size]
            update = np.linalg.solve(local, constraints.T[..., None])[..., 0].T
            z[species:] -= update
            if not (
                abs(update) > 1e-13 * (abs(z[species:]) + storage.typical[species:, None])
            ).any():
                break
        else:
            z[:] = np.nan
        change = np.concatenate([C_t, np.zeros_like(update), q_t]).T[..., None]
        change[:, species:size] = -np.linalg.solve(local, slopes[:, rows:] @ change)
        sources = (slopes[:, :rows] @ change)[..., 0].T - rates
        if allreduce_max(self._comm, not np.isfinite(z).all() or not np.isfinite(sources).all()):
            raise InputError(
                f"No source can be derived at t = {t:.6g}: model.exact, its derivatives or the "
                "chemistry at it have no finite value. Correct the formula."
            )
        return z, sources

    def _evaluated(self, z: Array, q: Array) -> tuple[Array, Array, Array]:
        """The rates, the constraints, and their `_differentiated` slopes, as (points, of, by)."""
        outputs = self._program.on_arrays([*z, *q, *self._numbers])
        values = np.array([np.broadcast_to(output, z.shape[1]) for output in outputs])
        rows, constraints = self._storage.rows, len(z) - len(q)
        slopes = values[rows + constraints :].reshape(len(z) + len(q), rows + constraints, -1)
        return values[:rows], values[rows : rows + constraints], slopes.T


@cache
def _differentiated(structure: ChemistryStructure) -> ScalarProgram:
    """A program that takes z, q and the numbers. It gives the rates, the constraints that fix the
    local unknowns, and for each of z and q the slopes of the amounts and of the constraints."""
    symbolic, species = symbolic_chemistry(structure), structure.species
    equations, size = symbolic.equations, len(symbolic.equations.unknowns)
    first = size + len(symbolic.symbols)
    q = list(map(symbol, range(first, first + species)))
    constraints = [
        ufl.conditional(
            ufl.lt(fraction, 1), sorbed - mass * q[k % species], equations.unknowns[species + k]
        )
        for k, (sorbed, mass, fraction) in enumerate(symbolic.on_kinetic_solids)
    ] + list(equations.balances)
    inputs = [*equations.unknowns, *q, *symbolic.symbols]
    program = ScalarProgram.of([*equations.rates, *equations.amounts, *constraints], inputs)
    variables = [ufl.variable(value) for value in inputs[: size + species]]
    values = program(IN_UFL, [*variables, *symbolic.symbols])
    rows = structure.rows
    outputs = [*values[:rows], *values[2 * rows :]]
    for variable in variables:
        slopes = expand_derivatives(ufl.diff(ufl.as_vector(values[rows:]), variable))
        outputs += [slopes[k] for k in range(len(values) - rows)]
    return ScalarProgram.of(outputs, inputs)
