"""A whole problem: the Python form of a case file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from transport_fem.base.checks import instance, list_of, named
from transport_fem.base.old_pickles import retired_classes
from transport_fem.base.record import NOT_A_KEY, Record, checked
from transport_fem.base.species import Table
from transport_fem.models.aquifer import check_aquifer, check_placement
from transport_fem.models.boundaries import Boundary
from transport_fem.models.coherence import check_coherence
from transport_fem.models.column import Column, Part
from transport_fem.models.completion import complete, convert
from transport_fem.models.equations import Model
from transport_fem.models.input_warnings import InputWarning
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.materials import Flow, Region
from transport_fem.models.method import check_fractions, process_of
from transport_fem.models.modifiers import modifiers_in_force
from transport_fem.models.normalise import NormalisedProblem, normalise
from transport_fem.models.numerics import Numerics
from transport_fem.models.parameters import Parameters, rasters_by_key, tables_of
from transport_fem.models.phases import Fraction, Phase
from transport_fem.models.plain import PARAMETERS
from transport_fem.models.process import Process
from transport_fem.models.raster import Found
from transport_fem.models.settings import Output, Solver, Space, Time
from transport_fem.models.units import Units
from transport_fem.models.wells import Well

__getattr__ = retired_classes(__name__)


@dataclass(frozen=True)
class Problem(Record):
    """A model on a mesh, with its conditions and settings.

    `mesh` is a built-in shape, a MeshFile, a Domain or a DOLFINx mesh. `boundaries`, `regions`
    and `wells` are keyed by name; the boundary `all` is every part not otherwise named. Any formula
    may use the named numbers in `parameters`.

    A `column` stands for the mesh's size, the velocity and the boundaries, and `phases` for the
    feed and the end. With `units`, any dimensional value may be a quantity such as "25 mm". The
    problem then holds bare numbers in their place.
    """

    model: Model = checked(instance(Model))
    mesh: Any = checked(instance(object), None)
    boundaries: Mapping[str, Boundary] = checked(named(Boundary), Table(), key="boundary")
    time: Time = checked(instance(Time), Time())
    regions: Mapping[str, Region] = checked(named(Region), Table(), key="region")
    flow: Flow | None = checked(instance(Flow), None)
    space: Space = checked(instance(Space), Space())
    solver: Solver = checked(instance(Solver), Solver())
    output: Output = checked(instance(Output), Output())
    parameters: Mapping[str, float] | None = checked(PARAMETERS, None, "any")
    _: KW_ONLY
    units: Units | None = checked(instance(Units), None)
    column: Column | None = checked(instance(Column), None)
    phases: Any = checked(list_of(Phase), (), key="phase")
    upstream: Any = checked(list_of(Part), ())
    downstream: Any = checked(list_of(Part), ())
    fractions: Any = checked(list_of(Fraction), (), key="fraction")
    wells: Mapping[str, Well] = checked(named(Well), Table(), key="well")
    input_warnings: tuple[InputWarning, ...] = field(
        default=(), repr=False, compare=False, metadata=NOT_A_KEY
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        convert(self)
        check_placement(self)
        complete(self)
        check_coherence(self)
        check_aquifer(self)
        check_fractions(self)
        self.normalised  # noqa: B018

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
        )
        return normalise(
            stated,
            Numerics(self.space, self.stabilisation, self.time, self.solver),
            self.mesh,
            named_numbers=self.parameters or {},
            units=self.units,
            column=self.column,
        )

    @property
    def unit_warnings(self) -> list[str]:
        """Where a stated unit could not be converted, or leaves the meaning of a number in doubt.

        The result of a run has these among its `warnings`.
        """
        stated = [warning.text for warning in self.input_warnings]
        return [*stated, *self.normalised.unit_warnings]

    @cached_property
    def process(self) -> Process | None:
        """The phases and the rig in plain numbers, if there are any."""
        return process_of(self)

    @property
    def cube(self) -> float:
        """The volume of a cube whose side is the unit of length."""
        return self.units.cube if self.units else 1.0

    @property
    def volume_scale(self) -> float:
        """What takes the volumes, flow rates and masses of the mesh to those of the results."""
        return self.cube * (self.column.across if self.column else self.thickness)

    @property
    def is_axisymmetric(self) -> bool:
        """Whether the mesh stands for a body of revolution."""
        return getattr(self.mesh, "axisymmetric", False)

    @property
    def thickness(self) -> float:
        """That of a 2D body; otherwise 1."""
        return getattr(self.mesh, "thickness", None) or 1.0

    @property
    def periods(self) -> tuple[float, ...]:
        """The time at which each period of steady flow starts."""
        return self.normalised.parameters.periods

    @property
    def is_aquifer(self) -> bool:
        """Whether it has wells, recharge of any kind, periods or a mapped conductivity."""
        rains = any(boundary.role == "recharge" for boundary in self.boundaries.values())
        mapped = any(use.path[0] == "permeability" for use in self.rasters.values())
        adds_water = self.normalised.specification.adds_water
        return adds_water or rains or mapped or len(self.periods) > 1

    def parts(self) -> dict[str, Any]:
        """The model, the flow, and each region, boundary and well, by the key of its table."""
        materials = MaterialTable(self.model, self.flow, self.regions)
        return tables_of(materials, self.boundaries, self.wells)

    @cached_property
    def materials(self) -> MaterialTable:
        """The model as it holds outside all regions, and then in each region."""
        return MaterialTable(self.model, self.flow, self.regions)

    @cached_property
    def modifiers(self) -> tuple[str, ...]:
        """The names of the species that are conditions and not solutes: see `Sorption`."""
        return modifiers_in_force(self.normalised.parameters.materials.models)

    @cached_property
    def rasters(self) -> dict[str, Found]:
        """The rasters that it names, by their dotted keys."""
        return rasters_by_key(self.parts())

    @property
    def sampled_wells(self) -> list[str]:
        """The names of the wells whose curves tell of the aquifer."""
        return [name for name, well in self.wells.items() if well.is_sampled(self.periods)]

    @cached_property
    def stabilisation(self) -> str:
        """The stabilisation in force."""
        boxes = getattr(self.mesh, "cell_type", "") in ("interval", "quadrilateral", "hexahedron")
        at_wells = bool(self.wells) and boxes and self.space.lumped is not False
        bounded = self.time.scheme == "conservative" and (
            self.space.element_degree <= 1 or at_wells
        )
        return self.space.stabilisation or ("bounded" if bounded else "none")

    def holds_ufl(self) -> bool:
        """Whether any value is the user's own UFL, which belongs to one DOLFINx mesh."""
        return self.normalised.specification.holds_ufl
