"""The spaces and forms of Darcy flow in mixed form, with placeholders for its numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.piecewise import PiecewiseByMaterial
from transport_fem.fem.context.placeholders import (
    MaterialPlaceholders,
    NumberPlaceholder,
    PlaceholderTable,
)
from transport_fem.fem.raster_values import RasterCellValues
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction, number
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.flow.conditions import PRESSURE, FlowForcing
from transport_fem.forms import darcy as forms
from transport_fem.forms.terms import Expr, Form
from transport_fem.models.raster import Raster


def permeability_keys(context: FormContext) -> list[str]:
    """The key of each material's permeability."""
    places = ["flow", *(f"region.{name}" for name, _ in context.signature.regions)]
    return [f"{place}.permeability" for place in places]


class MixedDarcySystem:
    """The forms of Darcy flow with the boundaries `opened` at a pressure, and the flux given on
    all others.

    Every call is collective, and loads are new arrays on the owned unknowns.
    """

    def __init__(
        self,
        context: FormContext,
        permeability: MaterialPlaceholders,
        viscosity: NumberPlaceholder,
        opened: tuple[str, ...],
    ) -> None:
        layout, density = context.layout, context.flux_density
        self._layout, self._make, self._density = layout, context.make, density
        self.fluxes, degree = context.flux_space, context.flux_degree
        self.pressures = (
            fem.functionspace(context.mesh, ("DG", degree - 1)) if degree > 1 else layout.cell_space
        )
        w, self._z = ufl.TrialFunction(self.fluxes), ufl.TestFunction(self.fluxes)
        self._q, self._n = ufl.TestFunction(self.pressures), ufl.FacetNormal(context.mesh)
        self._quadrature = {"quadrature_degree": 2 * degree + 2}
        self._dx = dx = ufl.Measure("dx", context.mesh, metadata=self._quadrature)
        self._forms: dict[Any, CompiledForm] = {}

        resistance = _resistance(context, permeability, viscosity)
        self.friction = compile_form(forms.friction(w, self._z, resistance, density, dx))
        self.continuity = compile_form(forms.continuity(w, self._q, dx))
        facets = [np.empty(0, dtype=np.int32), *(layout.facets[name] for name in opened)]
        self.given = self._on(np.setdiff1d(layout.surface, np.concatenate(facets)))
        """The unknowns of the flux on the other boundaries."""
        if context.screens:
            plane = range(min(layout.dimension, 2))
            across = ufl.as_matrix([[ufl.inv(resistance)[i, j] for j in plane] for i in plane])
            mean = forms.per_volume(ufl.det(across) ** (1 / len(plane)), context.mesh)
            self.conductivity = compile_form(
                mean * density * ufl.TestFunction(layout.cell_space) * context.dx_wells
            )
            """In each of the wells' cells, the mean along x and y, times any varying thickness."""

    def pressure_load(
        self, driver: FlowForcing, value: Any, level: float = 0.0, maps: Any = None
    ) -> Array:
        """The load of a boundary's pressure above some level."""

        def form(p: Expr, ds: Any) -> Form:
            return forms.pressure_load(p - self._make.placeholder("level"), self._z, self._n, ds)

        filled = self._on_boundary("pressure", driver, value, form, maps)
        return VectorAssembler(filled.given({"level": number(level)}), self.fluxes)()

    def mean(self, driver: FlowForcing, value: Any, maps: RasterCellValues) -> float:
        """The mean of a value over a boundary."""
        sums = np.array([self.by_cell(driver, one, maps).sum() for one in (value, 1.0)])
        return float(np.divide(*allreduce_sum(self._layout.comm, sums)))

    def by_cell(
        self, driver: FlowForcing, value: Any, maps: RasterCellValues | None = None
    ) -> Array:
        """A value's integral over each owned cell's part of the whole body's boundary."""
        cells = self._layout.cell_space
        weight = self._density * ufl.TestFunction(cells)
        return VectorAssembler(
            self._on_boundary("sum", driver, value, lambda p, ds: p * weight * ds, maps), cells
        )()

    def rain(self, driver: FlowForcing, value: Any, maps: RasterCellValues) -> Array:
        """The unknowns of the flux that carry so much per area in through a boundary."""

        def moments(inward: Expr, ds: Any) -> Form:
            return forms.normal_moments(-inward * self._density, self._z, self._n, ds)

        def of_ones(_: Expr, ds: Any) -> Form:
            outward = ufl.dot(PlaceholderFunction(self.fluxes, "ones"), self._n)
            return forms.normal_moments(outward, self._z, self._n, ds)

        ones, dofs = fem.Function(self.fluxes), self._on(self._layout.facets[driver.place])
        ones.x.array[:] = 1.0
        wanted = VectorAssembler(
            self._on_boundary("rain", driver, value, moments, maps), self.fluxes
        )()
        per_unit = VectorAssembler(
            self._on_boundary("ones", driver, 1.0, of_ones).given({"ones": ones}), self.fluxes
        )()
        return np.bincount(dofs, wanted[dofs] / per_unit[dofs], len(wanted)).astype(float)

    def recharge(self, driver: FlowForcing, value: Any, maps: RasterCellValues) -> Array:
        """The integral of a value over each owned cell."""
        cells = self._layout.cell_space
        form = self._form_of(
            "recharge", driver, value, lambda r: r * ufl.TestFunction(cells) * self._dx, maps
        )
        return VectorAssembler(form, cells)()

    def source_load(self, rates: Array) -> Array:
        """The load of the water which each cell gains, ghosts included."""
        return VectorAssembler(
            self._source.given({"rates": self._layout.cell_function(rates)}), self.pressures
        )()

    def divergence(self, flux: Any) -> Array:
        """The divergence of a flux function, in the form of a `source_load`."""
        return VectorAssembler(self._divergence.given({"flux": flux}), self.pressures)()

    @cached_property
    def _source(self) -> CompiledForm:
        f = forms.per_volume(
            PlaceholderFunction(self._layout.cell_space, "rates"), self._layout.mesh
        )
        return compile_form(f * self._q * self._dx)

    @cached_property
    def _divergence(self) -> CompiledForm:
        return compile_form(
            forms.continuity(PlaceholderFunction(self.fluxes, "flux"), self._q, self._dx)
        )

    def _on(self, facets: Any) -> Any:
        dofs = fem.locate_dofs_topological(self.fluxes, self._layout.dimension - 1, facets)
        return dofs[dofs < self.fluxes.dofmap.index_map.size_local]

    def _on_boundary(
        self,
        name: str,
        driver: FlowForcing,
        value: Any,
        form: Callable[[Expr, Any], Form],
        maps: Any = None,
    ) -> CompiledForm:
        def on_facets(expression: Expr) -> Form:
            # A measure for each boundary, and not a number, lets all share their compiled forms.
            ds = self._layout.ds([self._layout.facets[driver.place]], **self._quadrature)
            return form(expression, ds(1))

        return self._form_of((name, driver.place), driver, value, on_facets, maps)

    def _form_of(
        self, name: Any, driver: FlowForcing, value: Any, form: Callable[[Expr], Form], maps: Any
    ) -> CompiledForm:
        """A form of a driver's value, compiled once under a name and filled with its numbers."""
        if driver.kind == PRESSURE and isinstance(value, Raster):
            pressure = maps.pressures[driver.place, value]
            if name not in self._forms:
                mapped = PlaceholderFunction(pressure.function_space, "pressure")
                self._forms[name] = compile_form(form(mapped))
            return self._forms[name].given({"pressure": pressure})
        layout, placeholders = self._layout, PlaceholderTable("driver")
        if (key := (name, pieces := placeholders.of_materials([value]))) not in self._forms:
            expression = self._make.scalar(driver.key, *PiecewiseByMaterial(layout, pieces).values)
            self._forms[key] = compile_form(form(expression))
        return self._forms[key].given(placeholders.numbers(layout, maps))


mixed_system = cached_per_model(MixedDarcySystem)


def _resistance(
    context: FormContext, permeability: MaterialPlaceholders, viscosity: NumberPlaceholder
) -> Expr:
    """viscosity / permeability."""
    make, keys = context.make, permeability_keys(context)
    pieces = PiecewiseByMaterial(context.layout, permeability)
    tensors = [
        make.as_matrix(make.tensor(keys[first], k))
        for first, k in zip(permeability.firsts, pieces.values, strict=True)
    ]
    return make.scalar("flow.viscosity", viscosity) * pieces.choose(list(map(ufl.inv, tensors)))
