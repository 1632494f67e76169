"""A whole problem: the Python form of a case file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from transport_fem.base.checks import instance, list_of, named
from transport_fem.base.errors import InputError, located
from transport_fem.base.old_pickles import retired_classes
from transport_fem.base.record import NOT_A_KEY, Record, check_by_species, checked, set_fields
from transport_fem.base.species import FrozenDict
from transport_fem.meshes.shapes import Grid, RectilinearGrid
from transport_fem.meshes.source import MeshSource
from transport_fem.models import consistency
from transport_fem.models.boundaries import Boundary
from transport_fem.models.column import Column, ExtraColumnPart
from transport_fem.models.column_quantities import ColumnQuantityConverter
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.darcy_units import check_darcy_units
from transport_fem.models.detectors import Detector, detector_signals
from transport_fem.models.equations import EarlierState, Model, Sorption
from transport_fem.models.fractions import PurityWeights, check_fractions, purity_weights
from transport_fem.models.input_warnings import InputWarning
from transport_fem.models.maps import Line, check_maps_and_lines
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.materials import Flow, Region
from transport_fem.models.method import MethodConverter
from transport_fem.models.modifiers import modifiers_in_force
from transport_fem.models.named_parameters import PARAMETERS
from transport_fem.models.normalise import NormalisedProblem, normalise
from transport_fem.models.number_formulas import NumberFormulaEvaluator
from transport_fem.models.numerics import Numerics
from transport_fem.models.parameters import Parameters, rasters_by_key, tables_of
from transport_fem.models.phases import Fraction, Phase
from transport_fem.models.process import ProcessSchedule
from transport_fem.models.raster import Raster, RasterUse
from transport_fem.models.schemes import DECLARATIONS, SchemeFeature, supports
from transport_fem.models.settings import Output, Solver, Space, Time, probe_points
from transport_fem.models.sheet import FlowSheet
from transport_fem.models.sheet_building import Parts, sheet_of
from transport_fem.models.sheet_tables import Cycle, MovingBed, named_parts
from transport_fem.models.site import (
    SiteMesh,
    check_site_run,
    check_site_tables,
    read_site,
    site_boundaries,
    site_wells,
)
from transport_fem.models.species_units import check_earlier_units
from transport_fem.models.units import Units
from transport_fem.models.walk import changed_fields, walk
from transport_fem.models.wells import Well, samples_aquifer

if TYPE_CHECKING:
    from dolfinx.mesh import Mesh

    from transport_fem.meshes.domain import Domain
    from transport_fem.modflow.site import Site

__getattr__ = retired_classes(__name__)

_TENSOR_PRODUCT_CELLS = ("interval", "quadrilateral", "hexahedron")


@dataclass(frozen=True)
class Problem(Record):
    """A model on a mesh, with its conditions and settings.

    `mesh` is a built-in shape, a MeshFile, a Domain or a DOLFINx mesh. `boundaries`, `regions`,
    `wells`, `lines` and `detectors` are keyed by name; the boundary `all` is every part not
    otherwise named. Any formula may use the named numbers in `parameters`, and any real number may
    be a formula of them.

    A `column` stands for the mesh's size, the velocity and the boundaries, and `phases` for the
    feed and the end. With `units`, any dimensional value may be a quantity such as "25 mm". The
    problem then holds bare numbers in their place.

    A `flow` from MODFLOW stands for the mesh, the boundaries, the wells, the end and the units of
    length and time. `boundaries` and `wells` then say only what their water brings in.

    A flow sheet has `sheet_parts` by name, through which the routes of its phases lead, and may
    have a `cycle`. `smb` is short for those of a simulated moving bed.
    """

    model: Model = checked(instance(Model))
    mesh: MeshSource | SiteMesh | Domain | Mesh = checked(instance(object), None)
    boundaries: Mapping[str, Boundary] = checked(named(Boundary), FrozenDict(), key="boundary")
    time: Time = checked(instance(Time), Time())
    regions: Mapping[str, Region] = checked(named(Region), FrozenDict(), key="region")
    flow: Flow | None = checked(instance(Flow), None)
    space: Space = checked(instance(Space), Space())
    solver: Solver = checked(instance(Solver), Solver())
    output: Output = checked(instance(Output), Output())
    parameters: Mapping[str, Any] | None = checked(PARAMETERS, None, "any")
    _: KW_ONLY
    units: Units | None = checked(instance(Units), None)
    column: Column | None = checked(instance(Column), None)
    phases: Sequence[Phase] = checked(list_of(Phase), (), key="phase")
    upstream: Sequence[ExtraColumnPart] = checked(list_of(ExtraColumnPart), ())
    downstream: Sequence[ExtraColumnPart] = checked(list_of(ExtraColumnPart), ())
    fractions: Sequence[Fraction] = checked(list_of(Fraction), (), key="fraction")
    wells: Mapping[str, Well] = checked(named(Well), FrozenDict(), key="well")
    detectors: Mapping[str, Detector] | None = checked(named(Detector), None, key="detector")
    lines: Mapping[str, Line] | None = checked(named(Line), None, key="line")
    sheet_parts: Parts | None = checked(named_parts, None, key="part")
    cycle: Cycle | None = checked(instance(Cycle), None)
    smb: MovingBed | None = checked(instance(MovingBed), None)
    input_warnings: tuple[InputWarning, ...] = field(
        default=(), repr=False, compare=False, metadata=NOT_A_KEY
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.flow and self.flow.modflow:
            set_fields(self, units=read_site(self.flow, self.units)[1])
        self._convert_quantities()
        if site := self.site:
            self._complete_from_site(site)
        else:
            consistency.check_without_site(self.mesh, self.regions, self.wells)
        materials, tables, has_phases = self.materials, self.parts(), bool(self.phases)
        for given in walk(self, only=Raster):
            consistency.check_raster(given.key, given.value, self.rasters.get(given.key))
        consistency.check_earlier_state(self.model, self.regions)
        consistency.check_flow_drivers(tables, self.model, self.flow, has_phases)
        self._complete_mesh_and_end()
        consistency.check_boundaries(self.boundaries, self.model, self.flow, has_phases)
        consistency.check_materials(materials, is_pumped=bool(self.column or self.sheet))
        consistency.check_sources(materials, self.wells)
        taken = [*self.boundaries, *self.wells, *(site.boundaries if site else ())]
        check_maps_and_lines(self.output, self.lines or {}, self.model.names, taken)
        # Normalising refuses the formulas that name what the problem does not have.
        normalised = self.normalised
        consistency.check_mapped_thickness(normalised)
        if self.fractions:
            specification, weights = normalised.specification, self.purity_weights
            quantities = self._column_quantities
            check_fractions(
                self.fractions, self.process, self.sheet, specification, quantities, weights
            )

    def _convert_quantities(self) -> None:
        """Put bare numbers in the place of all quantities and of formulas for numbers, and note
        what they leave in doubt."""
        species = self.model.names
        check_by_species(self.units, species, "units.")
        conversion = UnitConverter(self.units, species, [*species, *(self.parameters or ())])
        formulas = NumberFormulaEvaluator(self.parameters, conversion)
        set_fields(self, **changed_fields(self, formulas.field))
        molar_mass = getattr(self.model, "molar_mass", None)
        consistency.check_molar_mass(molar_mass, self.units)
        conversion.units = conversion.units and conversion.units.with_molar_masses(
            species, molar_mass
        )
        converted = changed_fields(self, conversion.field)
        darcy_warning = None
        if self.flow and self.units and not self.flow.modflow:
            quantities = conversion.quantities
            darcy_warning = check_darcy_units(self.flow, self.boundaries, self.units, quantities)
        set_fields(self, **converted, units=conversion.units)

        tables = self.parts()
        for key, table in tables.items():
            if isinstance(table, (Sorption, Region)) and table.solid_density:
                conversion.check_density(f"{key}.solid_density", table.solid_density)
        if self.units and isinstance(self.model.initial, EarlierState):
            check_earlier_units(self.model.initial, self.units, species)

        warnings = [
            warning for warning in self.input_warnings if warning.holds_for(tables, self.parameters)
        ]
        warnings += conversion.parameter_warnings() + formulas.warnings
        if darcy_warning and self.flow:
            values = {"permeability": self.flow.permeability, "viscosity": self.flow.viscosity}
            warnings.append(InputWarning(darcy_warning, "flow", values))
        set_fields(self, input_warnings=tuple(warnings))

    def _complete_from_site(self, site: Site) -> None:
        """Take the mesh, the wells and the end from a MODFLOW model."""
        has_process = bool(self.column or self.phases or self.sheet_parts or self.smb)
        check_site_tables(site, self.mesh, self.materials, has_process)
        with located("time."):
            time = self.time.with_end_of_phases(site.end)
        check_site_run(site, time.end, probe_points(self.output.probes, site.dimension))
        boundaries, wells = site_boundaries(site, self.boundaries), site_wells(site, self.wells)
        set_fields(self, mesh=self.mesh or SiteMesh(), time=time)
        set_fields(self, boundaries=FrozenDict(boundaries), wells=FrozenDict(wells))

    @cached_property
    def site(self) -> Site | None:
        """The part of a MODFLOW model that gives the flow; None for any other flow."""
        return read_site(self.flow, self.units)[0] if self.flow and self.flow.modflow else None

    def _complete_mesh_and_end(self) -> None:
        """Take the extent of the mesh from any column, and the end from any phases."""
        process = self.process
        if self.column:
            set_fields(self, mesh=self.column.mesh_from(self.mesh))
        elif self.sheet:
            if self.mesh not in (None, Grid()):
                raise InputError("[mesh] has no meaning in a flow sheet with no column. Remove it.")
            set_fields(self, mesh=Grid())
        elif self.mesh is None:
            raise InputError("[mesh] is missing. Add it, or give [column].")
        elif isinstance(self.mesh, Grid) and self.mesh.size is None:
            raise InputError("mesh.size is missing. Add it, or give [column].")
        if process:
            with located("time."):
                set_fields(self, time=self.time.with_end_of_phases(process.end))
        elif self.time.end is None:
            raise InputError("time.end is missing. Add it.")

    @cached_property
    def normalised(self) -> NormalisedProblem:
        """The problem as a run reads it."""
        stated = Parameters(
            self.materials,
            self.boundaries,
            self.wells,
            self.process,
            self.time.end,
            self.thickness,
            self.volume_scale,
            site=self.site,
            thickness_raster=self.rasters.get("mesh.thickness"),
        )
        return normalise(
            stated,
            Numerics(self.space, self.stabilisation, self.time, self.solver),
            self.mesh,
            named_numbers=self.parameters or {},
            units=self.units,
            column=self.column,
            observed=self._observed_points(),
        )

    def _observed_points(self) -> list[Any]:
        """The points that the mesh of a site must hold: the probes, and some along each line."""
        if not self.site:
            return []
        on_lines = [point for line in (self.lines or {}).values() for point in line.samples()]
        return [*probe_points(self.output.probes, self.site.dimension), *on_lines]

    @property
    def unit_warnings(self) -> list[str]:
        """Where a stated unit could not be converted, or leaves the meaning of a number in doubt.

        The result of a run has these among its `warnings`.
        """
        stated = [warning.text for warning in self.input_warnings]
        return [*stated, *self.normalised.unit_warnings]

    @cached_property
    def process(self) -> ProcessSchedule | None:
        """The phases, mixers and tubes in bare numbers; None without phases."""
        if self.sheet:
            return self.sheet.process
        return self._method.process(self.phases, self.upstream, self.downstream)

    @cached_property
    def sheet(self) -> FlowSheet | None:
        """The parts, routes and cycle in bare numbers; None for one pass through one column."""
        tubing = self.upstream, self.downstream
        return sheet_of(self._method, self.phases, *tubing, self.sheet_parts, self.cycle, self.smb)

    @cached_property
    def _method(self) -> MethodConverter:
        return MethodConverter(
            column=self.column,
            materials=self.materials,
            boundaries=self.boundaries,
            named_numbers=self.parameters or {},
            signals=self.signals,
            cube=self.cube,
            quantities=self._column_quantities,
        )

    @cached_property
    def signals(self) -> dict[str, str]:
        """The formula of each detector, by its name."""
        return detector_signals(self.detectors or {}, self.model.names, [*(self.parameters or ())])

    @cached_property
    def purity_weights(self) -> PurityWeights:
        """The weight of each species' concentration in the purity of a fraction."""
        return purity_weights(self.units, self.model.names, self.modifiers)

    @property
    def _column_quantities(self) -> ColumnQuantityConverter:
        return ColumnQuantityConverter(self.units, self.model.names, self.column)

    def volume_of(self, key: str, quantity: str) -> float:
        """The volume that a quantity such as "2 mL" or "5 CV" at a dotted key stands for."""
        return self._column_quantities.volume(key, quantity)

    @property
    def cube(self) -> float:
        """The volume of a cube whose side is the unit of length."""
        return self.units.cube if self.units else 1.0

    @property
    def volume_scale(self) -> float:
        """The factor from volumes, flow rates and masses on the mesh to those of the results."""
        return self.cube * (self.column.across if self.column else self.thickness)

    @property
    def is_axisymmetric(self) -> bool:
        """Whether the mesh stands for a body of revolution."""
        return getattr(self.mesh, "axisymmetric", False)

    @property
    def thickness(self) -> float:
        """The thickness of a 2D body, if it has only one; otherwise 1."""
        thickness = getattr(self.mesh, "thickness", None)
        return thickness if isinstance(thickness, float) else 1.0

    @property
    def periods(self) -> tuple[float, ...]:
        """The time at which each period of steady flow starts."""
        return self.normalised.parameters.periods

    @property
    def is_aquifer(self) -> bool:
        """Whether the problem has wells, recharge, periods or a raster that sets its flow."""
        rains = any(boundary.role == "recharge" for boundary in self.boundaries.values())
        keys = ("permeability", "thickness", "pressure") if self.flow else ()
        mapped = any(use.path[0] in keys for use in self.rasters.values())
        adds_water = self.normalised.specification.adds_water
        return adds_water or rains or mapped or len(self.periods) > 1

    def parts(self) -> dict[str, Any]:
        """The model, the flow, and each region, boundary and well, by the key of its table."""
        return tables_of(self.materials, self.boundaries, self.wells)

    @cached_property
    def materials(self) -> MaterialTable:
        """The model as it holds outside all regions, and then in each region."""
        return MaterialTable(self.model, self.flow, self.regions)

    @cached_property
    def modifiers(self) -> tuple[str, ...]:
        """The names of the species that are conditions and not solutes: see `Sorption`."""
        return modifiers_in_force(self.normalised.parameters.materials.models)

    @cached_property
    def rasters(self) -> dict[str, RasterUse]:
        """The rasters that the problem names, by their dotted keys."""
        is_mapped = isinstance(getattr(self.mesh, "thickness", None), Raster)
        mesh: dict[str, Any] = {"mesh": self.mesh} if is_mapped else {}
        return rasters_by_key(self.parts() | mesh)

    @property
    def sampled_wells(self) -> list[str]:
        """The names of the wells whose curves are samples of the aquifer."""
        rates = self.normalised.parameters.well_rates
        return [name for name in self.wells if samples_aquifer(rates(name))]

    @cached_property
    def stabilisation(self) -> str:
        """The stabilisation in force: by default "bounded" where the limiter serves."""
        if self.space.stabilisation:
            return self.space.stabilisation
        # A scheme that is not known is refused by a run, since it may yet be added.
        scheme = self.time.scheme
        if scheme not in DECLARATIONS or not supports(scheme, SchemeFeature.LIMITER):
            return "none"
        mesh = self.mesh
        in_boxes = isinstance(mesh, SiteMesh) or (
            isinstance(mesh, Grid | RectilinearGrid) and mesh.cell_type in _TENSOR_PRODUCT_CELLS
        )
        for_wells = bool(self.wells or self.site) and in_boxes and self.space.lumped is not False
        return "bounded" if self.space.element_degree <= 1 or for_wells else "none"

    def holds_ufl(self) -> bool:
        """Whether any value is the user's own UFL, which belongs to one DOLFINx mesh."""
        return self.normalised.specification.holds_ufl
