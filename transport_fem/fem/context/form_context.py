"""The spaces, measures and terms that forms are written in, with placeholders for numbers."""

from __future__ import annotations

import weakref
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.arrays import distinct
from transport_fem.base.errors import InputError
from transport_fem.fem.context.coefficients import TransportCoefficients
from transport_fem.fem.context.expressions import ExpressionBuilder
from transport_fem.fem.context.layout import BoundariesAndRegions, volume_measure
from transport_fem.fem.context.manufactured import CHEMISTRY_SOURCE, manufactured_source
from transport_fem.fem.context.model_cache import PerModelCache, cached_per_model, locked
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.fem.context.screens import screen_of
from transport_fem.fem.context.signature import FormSignature
from transport_fem.fem.solvers.binding import PlaceholderFunction
from transport_fem.forms.darcy import per_volume
from transport_fem.forms.layers import thickness_density
from transport_fem.forms.streamline import streamline_test
from transport_fem.forms.terms import Expr, Measure, Terms, Water
from transport_fem.meshes.domain import Domain

FLUX, PUMPED, INJECTED, RECHARGE = "flux", "pumped", "injected", "recharge"
"""After a time level, the keys of a computed flow's functions. All but the first hold each cell's
whole rate: of the water that wells pump, of each species that they inject, and of the recharge."""
THICKNESS = "thickness"
"""After a time level, the key of the saturated thickness of each cell of a site."""

# The subdomain of the wells' cells. The first is for those around the held nodes.
_WELLS = 2


def can_lump(cell: str, axisymmetric: bool) -> bool:
    """Whether every node has a positive weight above degree 1. A line keeps clear of its axis."""
    return cell == "interval" or not (axisymmetric or cell in ("triangle", "tetrahedron"))


class FormContext:
    """A form signature on a mesh. It never changes and holds no run's numbers, so any runs can use
    it at once.

    What is `cached_per_model` lasts only as long as something else holds `cache`.
    """

    def __init__(self, signature: FormSignature, domain: Domain, cache: PerModelCache) -> None:
        self.signature, self.cache, self.mesh = signature, weakref.ref(cache), domain.mesh
        self.specification = signature.specification
        self.layout = layout = BoundariesAndRegions(
            domain, dict(signature.specification.boundaries), dict(signature.regions)
        )
        self.nodes = nodes = OwnedNodes(self.mesh, signature.space.element_degree)
        self.comm, self.make = layout.comm, ExpressionBuilder(domain, nodes.degree)
        self.v, self.trial = ufl.TestFunction(nodes.space), ufl.TrialFunction(nodes.space)
        self.screens = {name: screen_of(layout, name, *place) for name, *place in signature.wells}
        self.fed_cells = {key: domain.flows.fed(key) for key in signature.fed_cells}
        """For each feed of a site, whether it ever gives water to a cell."""
        self.data_nodes = {key: locked(on_it) for key, on_it in self._nodes_with_data()}
        """The owned nodes of each well and zone, and of each boundary that holds data, by their
        keys in `Parameters.feeds`."""
        values = [
            name
            for name, kind in signature.specification.boundaries
            if kind == "value" and nodes.degree
        ]
        self.held = [f"boundary.{n}." for n in values] + [f"region.{n}." for n in signature.zones]
        """The keys of the feeds whose nodes are held at their data."""
        self.lumpable = nodes.degree <= 1 or can_lump(layout.cell, domain.axisymmetric)
        """Whether storage at the nodes keeps the order, with a positive weight at each."""
        if signature.space.lumped and not self.lumpable:
            raise InputError(
                "space.lumped fails above degree 1 on triangles, tetrahedra and axisymmetric "
                "meshes, where some nodes would have no mass. Remove it, or use degree 1."
            )
        if signature.stabilisation == "bounded" and not self.lumpable:
            raise InputError(
                'space.stabilisation = "bounded" needs space.degree = 1 on triangles, tetrahedra '
                "and axisymmetric meshes. Change one of the two."
            )
        self._set_measures()
        self._coefficients = TransportCoefficients(signature, layout, self.make)
        if signature.velocity is None:
            self._set_flux_space()

    def terms(self, level: str = "", species: int = 0, dx: Measure | None = None) -> Terms:
        """The terms of one species. A TimeLevel fills the placeholders of each `level`."""
        t = self.make.placeholder((level, "t"))
        dx, is_site = dx or self.dx, self.specification.is_site
        if is_site:
            thickness = PlaceholderFunction(self.layout.cell_space, (level, THICKNESS))
            dx = Measure(dx.plain, thickness_density(thickness, self.mesh))
        if self.signature.velocity is None:
            density = dx.density if is_site else self.flux_density
            u = PlaceholderFunction(self.flux_space, (level, FLUX)) / density
        else:
            u = self._coefficients.velocity(t)
        if self.specification.has_flow_schedule:
            u = self.make.placeholder((level, "pace")) * u
        data: dict[str, list[tuple[Expr, Measure]]] = defaultdict(list)
        for name, ds in self.data_measures.items():
            data[self.layout.kinds[name]].append((self.datum(name, species, level), ds))
        wells = recharge = None
        if self.screens or is_site:
            injected, pumped = (
                self.spread(level, *key) for key in [(INJECTED, species), (PUMPED,)]
            )
            wells = Water(injected, pumped, self.dx_wells)
        if self.signature.recharge_value:
            falling = ufl.max_value(self.spread(level, RECHARGE), 0)
            solute = falling * self._coefficients.recharge_value(t, species)
            recharge = Water(solute, 0, Measure(self.dx.plain))
        terms = Terms(
            dx,
            self.ds,
            self.dS,
            self.ds_outflow,
            n=ufl.FacetNormal(self.mesh),
            u=u,
            D=self._coefficients.diffusion(u, t, species, dx.density if is_site else None),
            f=self._coefficients.source(t, species),
            feeds=data["inflow"],
            fluxes=data["flux"],
            values=data["value"],
            rains=data["recharge"],
            wells=wells,
            recharge=recharge,
            F=self._coefficients.flux(t),
            reaction=self._coefficients.reaction(t),
        )
        if not self.specification.is_manufactured:
            return terms
        of_chemistry = None
        if self.specification.has_storage:
            key = level, CHEMISTRY_SOURCE, species
            of_chemistry = PlaceholderFunction(self.quadrature_space, key)
        source = manufactured_source(self.signature, self.make, terms, t, species, of_chemistry)
        return replace(terms, f=source)

    def spread(self, *key: Any) -> Expr:
        """Per volume, the rates that the placeholder of some key holds for whole cells."""
        return per_volume(PlaceholderFunction(self.layout.cell_space, key), self.mesh)

    def spreading(self) -> list[Terms]:
        """The terms of all species, or of each if they differ in their dispersion."""
        return [self.terms(species=k) for k in range(len(self.signature.spreading))]

    def datum(self, name: str, species: int, level: str = "") -> Expr:
        """One species' value on a boundary that holds data."""
        if (values := dict(self.signature.data)[name]) is None:
            return self.make.placeholder((level, f"boundary.{name}.", species))
        t = self.make.placeholder((level, "t"))
        return self.make.scalar(f"boundary.{name}.value", values[species], t=t)

    def streamline_test(self, u: Expr, D: Expr, v: Expr = None) -> Expr:
        """What SUPG adds to a test function, by default `v`."""
        return streamline_test(self.v if v is None else v, u, D, self.nodes.degree)

    def test(self, at: Terms) -> Expr:
        """The test function of a linear flux, with SUPG's part if that is asked for."""
        if self.signature.stabilisation != "supg":
            return self.v
        return self.v + self.streamline_test(at.u, at.D(None))

    @cached_per_model
    def nodes_on(self, *kinds: str) -> Any:
        """The owned nodes on all boundaries of some kinds, and with "well" those of the wells."""
        wells = [self.data_nodes[f"well.{name}."] for name in self.screens if "well" in kinds]
        return distinct(np.concatenate([self.nodes.on(self.layout.of_kind(*kinds)), *wells]))

    @cached_per_model
    def surface_nodes(self) -> Any:
        """The owned nodes on the mesh's surface."""
        return self.nodes.on(self.layout.surface)

    @cached_property
    def centre(self) -> Any:
        """The centre of each cell, as a function."""
        centre = fem.Function(self.layout.cell_vectors)
        centre.x.array[:] = self.layout.centres()[:, : self.layout.dimension].ravel()
        return centre

    @cached_property
    def quadrature_space(self) -> Any:
        """The functions with a value at each quadrature point of `dx`."""
        degree = self.dx.plain.metadata()["quadrature_degree"]
        return fem.functionspace(
            self.mesh, basix.ufl.quadrature_element(self.layout.cell, degree=degree)
        )

    def _nodes_with_data(self) -> Iterator[tuple[str, Any]]:
        layout, nodes, regions = self.layout, self.nodes, list(dict(self.signature.regions))
        for name, _ in self.signature.data:
            yield f"boundary.{name}.", nodes.on(layout.facets[name])
        for name, screen in self.screens.items():
            yield f"well.{name}.", nodes.of_cells(screen.cells)
        for key, cells in self.fed_cells.items():
            yield key, nodes.of_cells(cells)
        for name in self.signature.zones:
            inside = layout.material_of_cells() == 1 + regions.index(name)
            yield f"region.{name}.", nodes.of_cells(inside)

    def _set_measures(self) -> None:
        layout, degree = self.layout, self.nodes.degree
        cubic = self.specification.has_flux and not self.specification.has_velocity
        exactness = max(2 * degree + 2, 3 * degree + 1 if cubic else 0) if degree else 1
        if self.specification.is_site:
            # This is exact for a lowest-order flux, and needs fewer points.
            exactness = 2 * degree + 1
        self.dx = volume_measure(layout.domain, exactness)
        quadrature, density = self.dx.plain.metadata(), self.dx.density
        # In order of kind, so that cases which differ only in names share their compiled forms.
        names = sorted(dict(self.signature.data), key=lambda name: layout.kinds[name])
        outflows = [name for name, kind in layout.kinds.items() if kind == "outflow"]
        self.subdomains = {name: k for k, name in enumerate([*names, *outflows], 1)}
        """The subdomain of `ds` that each open boundary is."""
        # A model without an outflow has an empty one.
        empty = [] if outflows else [layout.of_kind()]
        parts = [*(layout.facets[name] for name in self.subdomains), *empty]
        ds = layout.ds(parts, **quadrature)
        self.dS = Measure(ufl.Measure("dS", self.mesh, metadata=quadrature), density)
        self.ds = Measure(ds, density)
        self.ds_outflow = Measure(ds(tuple(range(len(names) + 1, len(parts) + 1))), density)
        self.data_measures = {name: Measure(ds(self.subdomains[name]), density) for name in names}
        if self.screens:
            cells = distinct(np.concatenate([screen.cells for screen in self.screens.values()]))
            self.dx_wells = Measure(self.dx.plain(_WELLS, subdomain_data=[(_WELLS, cells)]))
        elif self.specification.is_site:
            self.dx_wells = Measure(self.dx.plain)

    def _set_flux_space(self) -> None:
        """A computed velocity is a function in `flux_space` over `flux_density`."""
        axisymmetric, cell = self.layout.domain.axisymmetric, self.mesh.basix_cell()
        # One more degree on an axisymmetric mesh holds the radius times a uniform flow exactly.
        self.flux_degree = min(self.nodes.degree, 2) + axisymmetric
        if self.specification.is_site:
            # Each cell has its own copy of the flows through its faces.
            element = basix.ufl.element("RT", cell, 1, discontinuous=True)
        elif self.layout.dimension == 1:
            element = basix.ufl.element("Lagrange", cell, self.flux_degree, shape=(1,))
        else:
            element = basix.ufl.element("RT", cell, self.flux_degree)
        self.flux_space = fem.functionspace(self.mesh, element)
        density = self.dx.density
        self.flux_density = ufl.max_value(density, 1e-100) if axisymmetric else density
