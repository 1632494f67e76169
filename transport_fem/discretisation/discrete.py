"""A problem bound to its mesh: what every scheme starts from."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.checks import of_species
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm
from transport_fem.bounds.ranges import Ranges
from transport_fem.discretisation.boundary_data import BoundaryData, FixedValues
from transport_fem.discretisation.coefficients import Coefficients
from transport_fem.discretisation.expressions import Expressions
from transport_fem.discretisation.instant import Instant
from transport_fem.discretisation.layout import Layout
from transport_fem.discretisation.nodes import Nodes
from transport_fem.discretisation.sorbents import check_isotherms
from transport_fem.discretisation.state import State
from transport_fem.discretisation.survey import survey_flow
from transport_fem.discretisation.timeline import Timeline
from transport_fem.flow.darcy import solve_darcy
from transport_fem.forms.streamline import streamline_test
from transport_fem.forms.terms import Expr, Measure, Terms
from transport_fem.meshes.keeping import kept_mesh
from transport_fem.meshes.memory import check_memory
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem


class Discrete:
    """The function space, measures, coefficients, data and flow of a problem."""

    def __init__(self, problem: Problem, comm: Comm) -> None:
        self.problem, self.species = problem, len(problem.model.names)
        degree = problem.space.element_degree
        if isinstance(problem.mesh, Grid):
            grid = problem.mesh
            check_memory(comm, grid.cell_type, grid.cell_count, degree or 1, self.species)
        self.kept = kept_mesh(problem.mesh, comm)
        self.domain = self.kept.domain()
        self.mesh, self.comm = self.domain.mesh, self.domain.mesh.comm
        self.cell = self.mesh.topology.cell_type.name
        cells = self.mesh.topology.index_map(self.mesh.topology.dim).size_global
        check_memory(self.comm, self.cell, cells, degree or 1, self.species)

        self.layout = Layout(problem, self.domain)
        self.nodes = Nodes(self.mesh, degree)
        self.make = Expressions(self.mesh)
        self.v, self.trial = ufl.TestFunction(self.nodes.space), ufl.TrialFunction(self.nodes.space)
        if isinstance(initial := problem.model.initial, State):
            self.handed = initial.handed_to(self.layout, self.nodes)
            """The layers of an earlier run's state."""
            C = self.handed[0]
        else:
            values = [of_species(initial, k) for k in range(self.species)]
            C = np.array([self.nodes.values("model.initial", value) for value in values])
        self.timeline = Timeline(self.layout, self.nodes)
        self.data = [
            BoundaryData(name, self.layout, self.nodes, self.timeline)
            for name in problem.prescribed
        ]
        held = [part for part in self.data if part.condition.kind == "value" and degree]
        self.fixed = FixedValues(held, self.nodes, self.species)
        self._set_ranges(C)

        self._set_measures(degree)
        self.flow = solve_darcy(self.layout, self.make, self.dx.density) if problem.flow else None
        instant = self.instant()
        self.survey = survey_flow(
            self.layout, self.nodes.space, self.timeline, instant, self.terms(instant)
        )
        self.warnings = self.survey.warnings + self.timeline.warnings
        self._widen_bounds()

    @property
    def lumpable(self) -> bool:
        """Whether storage at the nodes keeps the order, with a positive weight at each."""
        simplex = self.cell in ("triangle", "tetrahedron")
        return self.nodes.degree <= 1 or not (simplex or self.domain.axisymmetric)

    def start_from(self, C: Array) -> None:
        """Take other initial values, before any scheme is made."""
        self._set_ranges(C)
        self._widen_bounds()

    def instant(self) -> Instant:
        """A new time level."""
        return Instant(self.problem, self.make, self.timeline.tabulated)

    def terms(self, instant: Instant, species: int = 0, dx: Measure | None = None) -> Terms:
        """What the forms of one species read at a time level."""
        t, model = instant.t, self.problem.model
        u = self.flow.velocity if self.flow else self.coefficients.velocity(t)
        data: dict[str, list[tuple[Expr, Measure]]] = {"inflow": [], "flux": [], "value": []}
        for name, ds in self._data_measures.items():
            kind = self.problem.prescribed[name].kind
            data[kind].append((self.datum(name, instant, species), ds))
        return Terms(
            dx or self.dx,
            self.ds,
            self.dS,
            self.ds_outflow,
            n=ufl.FacetNormal(self.mesh),
            u=u,
            D=self.coefficients.diffusion(u, t),
            f=self.make.scalar("model.source", of_species(model.source, species), t=t),
            feeds=data["inflow"],
            fluxes=data["flux"],
            values=data["value"],
        )

    def datum(self, name: str, instant: Instant, species: int) -> Expr:
        """One species' value on a boundary that holds data."""
        boundary = self.problem.prescribed[name]
        if boundary.rows:
            return instant.tabulated[name, species]
        value = of_species(boundary.value, species)
        return self.make.scalar(f"boundary.{name}.value", value, t=instant.t)

    def boundary_measure(self, name: str) -> Measure:
        """The measure of a boundary that holds data."""
        return self._data_measures[name]

    def streamline_test(self, u: Expr, D: Expr) -> Expr:
        """What SUPG adds to the test function."""
        return streamline_test(self.v, u, D, self.nodes.degree)

    @cached_property
    def dx_storage(self) -> Measure:
        """The measure of a form's storage term: quadrature at the nodes if the mass is lumped."""
        if not self.problem.space.lumped:
            return self.dx
        self.check_lumping()
        if self.domain.axisymmetric:
            raise InputError(
                "space.lumped leaves the nodes on the axis without mass in this scheme. "
                'Remove it, or use scheme "conservative".'
            )
        rule = "vertex" if self.cell in ("triangle", "tetrahedron") else "GLL"
        metadata = {"quadrature_rule": rule, "quadrature_degree": 2 * self.nodes.degree - 1}
        return Measure(ufl.Measure("dx", self.mesh, metadata=metadata))

    def check_lumping(self) -> None:
        """Refuse a lumped mass where it fails."""
        if self.problem.space.lumped and not self.lumpable:
            raise InputError(
                "space.lumped fails above degree 1 on triangles, tetrahedra and axisymmetric "
                "meshes, where some nodes would have no mass. Remove it, or use degree 1."
            )

    def around(self, nodes: Indices, *measures: Measure) -> list[Measure]:
        """`measures`, on only the cells that touch some owned nodes of any rank."""
        marked = np.zeros(self.nodes.count)
        marked[nodes] = 1.0
        owned = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        in_cells = self.nodes.function(marked).x.array[self.nodes.space.dofmap.list[:owned]]
        data = [(1, np.flatnonzero(in_cells.any(axis=1)).astype(np.int32))]
        return [replace(dx, plain=dx.plain(1, subdomain_data=data)) for dx in measures]

    @cached_property
    def centre(self) -> Any:
        """The centre of each cell, as a function."""
        dimension = self.layout.dimension
        centre = fem.Function(fem.functionspace(self.mesh, ("DG", 0, (dimension,))))
        centre.x.array[:] = self.layout.centres()[:, :dimension].ravel()
        return centre

    def norm(self, scaled: Array) -> Array:
        """The root mean square over all nodes of each row."""
        squares = np.einsum("...i,...i", scaled, scaled)
        if self.comm.size > 1:
            squares = self.comm.allreduce(squares)
        return np.sqrt(squares / self.nodes.count_overall)

    def _set_ranges(self, initial: Array) -> None:
        self.initial = initial
        self.ranges = Ranges(
            self.layout, self.nodes, self.data, self.initial, self.timeline.extremes()
        )
        check_isotherms(self.problem, self.ranges.magnitude)
        low = self.ranges.low.min()
        high = max(
            self.ranges.high.max(), low + self.ranges.scale.min() * self.ranges.magnitude.any()
        )
        self.coefficients = Coefficients(self.layout, self.make, low, high)

    def _set_measures(self, degree: int) -> None:
        cubic = self.problem.model.kind == "burgers"
        exactness = max(2 * degree + 2, 3 * degree + 1 if cubic else 0) if degree else 1
        quadrature = {"quadrature_degree": exactness}
        axisymmetric = self.domain.axisymmetric
        density = 2 * math.pi * ufl.SpatialCoordinate(self.mesh)[1] if axisymmetric else 1
        # In order of kind, so that cases which differ only in names share their compiled forms.
        names = sorted(self.problem.prescribed, key=lambda name: self.problem.boundaries[name].kind)
        parts = [self.layout.of_kind("outflow"), *(self.layout.facets[name] for name in names)]
        ds = self.layout.ds(parts, **quadrature)
        self.dx = Measure(ufl.Measure("dx", self.mesh, metadata=quadrature), density)
        self.dS = Measure(ufl.Measure("dS", self.mesh, metadata=quadrature), density)
        self.ds, self.ds_outflow = Measure(ds, density), Measure(ds(1), density)
        self._data_measures = {name: Measure(ds(k), density) for k, name in enumerate(names, 2)}

    def _widen_bounds(self) -> None:
        """Allow for what moves the solution out of the range of its data."""
        kind, ranges = self.problem.model.kind, self.ranges
        if self.survey.compressible and kind == "sorption":
            ranges.allow(gains=True, losses=True)
        if kind != "diffusion" and any(part.condition.kind == "flux" for part in self.data):
            ranges.allow(dilutes=True)
