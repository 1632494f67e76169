"""A whole problem: the Python form of a case file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from operator import is_
from typing import Any

from transport_fem.base.checks import instance, list_of
from transport_fem.base.errors import InputError, located
from transport_fem.base.formula.switches import switches
from transport_fem.base.old_pickles import retired_classes
from transport_fem.base.record import Record, checked
from transport_fem.models.aquifer import check_aquifer, check_placement, feeds_of, periods_of
from transport_fem.models.boundaries import Boundary, Prescribed
from transport_fem.models.coherence import check_coherence
from transport_fem.models.column import Column, Part
from transport_fem.models.completion import complete, convert
from transport_fem.models.equations import Model
from transport_fem.models.input_warnings import InputWarning
from transport_fem.models.materials import Flow, Region
from transport_fem.models.method import check_fractions, fed_boundaries, process_of
from transport_fem.models.modifiers import modifiers_in_force
from transport_fem.models.phases import Fraction, Phase
from transport_fem.models.plain import PARAMETERS, Plain
from transport_fem.models.process import Process
from transport_fem.models.raster import Found, rasters_in
from transport_fem.models.schedule import divided
from transport_fem.models.settings import Output, Solver, Space, Time
from transport_fem.models.species_units import SpeciesUnits
from transport_fem.models.units import Units
from transport_fem.models.values import formulas, holds_ufl, varies_in_time
from transport_fem.models.wells import Well

__getattr__ = retired_classes(__name__)

TABLES = {
    "boundary": "boundaries", "region": "regions", "phase": "phases", "fraction": "fractions",
    "well": "wells",
}  # fmt: skip
"""The tables of a case file whose names differ from the fields of a Problem."""


@dataclass(frozen=True, eq=False, repr=False)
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
    boundaries: Mapping[str, Boundary] = field(default_factory=dict)
    time: Time = checked(instance(Time), Time())
    regions: Mapping[str, Region] = field(default_factory=dict)
    flow: Flow | None = checked(instance(Flow), None)
    space: Space = checked(instance(Space), Space())
    solver: Solver = checked(instance(Solver), Solver())
    output: Output = checked(instance(Output), Output())
    parameters: Mapping[str, float] | None = checked(PARAMETERS, None, "any")
    _: KW_ONLY
    units: Units | None = checked(instance(Units), None)
    column: Column | None = checked(instance(Column), None)
    phases: Any = checked(list_of(Phase), ())
    upstream: Any = checked(list_of(Part), ())
    downstream: Any = checked(list_of(Part), ())
    fractions: Any = checked(list_of(Fraction), ())
    wells: Mapping[str, Well] = field(default_factory=dict)
    input_warnings: tuple[InputWarning, ...] = field(default=(), metadata={"is_key": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        for word, kind in (("boundary", Boundary), ("region", Region), ("well", Well)):
            named = instance(Mapping)(TABLES[word], getattr(self, TABLES[word])).items()
            vars(self)[TABLES[word]] = {str(n): instance(kind)(f"{word}.{n}", p) for n, p in named}
        convert(self, TABLES)
        check_placement(self)
        complete(self)
        check_coherence(self)
        check_aquifer(self)
        check_fractions(self)
        self.normalised  # noqa: B018

    @property
    def normalised(self) -> Problem:
        """The same problem with no parameters, and few tables by name: see `plain.py`.

        It is in the words of a mesh too, with a velocity and boundaries for any column.
        """
        return self._plain or self

    @cached_property
    def _plain(self) -> Problem | None:
        plain = Plain(self.model.names, self.parameters or {}).record
        model, flow = plain("model", self.model), plain("flow", self.flow)
        boundaries = {name: plain(f"boundary.{name}", b) for name, b in self.boundaries.items()}
        regions = {name: plain(f"region.{name}", r) for name, r in self.regions.items()}
        wells = {name: plain(f"well.{name}", well) for name, well in self.wells.items()}
        in_units = SpeciesUnits(self.units, self.model.names)
        model = in_units.material("model", model)
        regions = {name: in_units.material(f"region.{name}", r) for name, r in regions.items()}
        warnings = tuple(in_units.warnings)
        after = [model, *filter(None, [flow]), *regions.values(), *boundaries.values()]
        same = all(map(is_, self.parts().values(), [*after, *wells.values()]))
        if same and not (self.parameters or self.phases or self.units):
            return None
        if process := self.process:
            boundaries = fed_boundaries(self, boundaries, process)
            if self.column:
                velocity = self.column.velocity(process.fastest / self.cube)
                model = replace(model, velocity=velocity)  # type: ignore[call-arg]
        if self.cube != 1:
            boundaries, wells = _in_cubes(boundaries, self.cube), _in_cubes(wells, self.cube)
        others = self.time, regions, flow, self.space, self.solver, self.output
        return _Plain(
            model,
            self.mesh,
            boundaries,
            *others,
            wells=wells,
            of=process,
            species_warnings=warnings,
        )

    @property
    def unit_warnings(self) -> list[str]:
        """Where a stated unit could not be converted, or leaves the meaning of a number in doubt.

        The result of a run has these among its `warnings`.
        """
        stated = [warning.text for warning in self.input_warnings]
        return [*stated, *getattr(self.normalised, "species_warnings", ())]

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
    def thickness(self) -> float:
        """That of a 2D body; otherwise 1."""
        return getattr(self.mesh, "thickness", None) or 1.0

    @cached_property
    def periods(self) -> tuple[float, ...]:
        """The time at which each period of steady flow starts."""
        return periods_of(self)

    @cached_property
    def adds_water(self) -> bool:
        """Whether wells or recharge add or take any inside the mesh."""
        return bool(self.wells) or any(ground.recharge for ground in self.grounds)

    @property
    def is_aquifer(self) -> bool:
        """Whether it has wells, recharge of any kind, periods or a mapped conductivity."""
        rains = any(one.role == "recharge" for one in self.boundaries.values())
        mapped = any(one.path[0] == "permeability" for one in self.rasters.values())
        return self.adds_water or rains or mapped or len(self.periods) > 1

    @property
    def has_flow_schedule(self) -> bool:
        """Whether phases set the flow rate."""
        return bool(self.process and self.process.has_flow_schedule)

    @property
    def steady_flow(self) -> bool:
        """Whether nothing changes the velocity or the diffusivity, not even the phases."""
        return not self.unsteady_operator and (not self.process or self.process.steady)

    def parts(self) -> dict[str, Any]:
        """The model, the flow, and each region, boundary and well, by the key of its table."""
        parts: dict[str, Any] = {"model": self.model} | ({"flow": self.flow} if self.flow else {})
        for word in ("region", "boundary", "well"):
            parts |= {f"{word}.{name}": one for name, one in getattr(self, TABLES[word]).items()}
        return parts

    def key_of(self, material: int, name: str, table: str = "model") -> str:
        """The dotted key that gives one of the `materials` a value of `table`'s."""
        region = list(self.regions)[material - 1] if material else ""
        own = material and getattr(self.regions[region], name) is not None
        return f"region.{region}.{name}" if own else f"{table}.{name}"

    @cached_property
    def materials(self) -> list[Any]:
        """The model as it holds outside all regions, and then in each region."""
        return [self.model, *map(self._material, self.regions)]

    @cached_property
    def modifiers(self) -> tuple[str, ...]:
        """The names of the species that are conditions and not solutes: see `Sorption`."""
        return modifiers_in_force(self.normalised.materials)

    @cached_property
    def grounds(self) -> list[Flow]:
        """The same for the flow, if there is one."""
        flow, names = self.flow, self.model.names
        return [flow, *(one.ground(flow, names) for one in self.regions.values())] if flow else []

    @cached_property
    def rasters(self) -> dict[str, Found]:
        """Those that it names, by their dotted keys."""
        each = ((table, one) for table, part in self.parts().items() for one in rasters_in(part))
        return {".".join([table, *one.path]): one for table, one in each}

    @cached_property
    def feeds(self) -> dict[str, Prescribed]:
        """All that holds concentrations, by what stands before "value" in its key."""
        return feeds_of(self)

    @property
    def sampled_wells(self) -> list[str]:
        """The names of the wells whose curves tell of the aquifer."""
        return [name for name, well in self.wells.items() if well.is_sampled(self.periods)]

    @property
    def fed_by_phases(self) -> list[str]:
        """The keys of such `feeds`."""
        return [f"boundary.{name}." for name in (self.process.fed if self.process else ())]

    @cached_property
    def prescribed(self) -> dict[str, Prescribed]:
        """The boundaries that hold data."""
        return {name: b for name, b in self.boundaries.items() if isinstance(b, Prescribed)}

    @cached_property
    def stabilisation(self) -> str:
        """The stabilisation in force."""
        boxes = getattr(self.mesh, "cell_type", "") in ("interval", "quadrilateral", "hexahedron")
        at_wells = bool(self.wells) and boxes and self.space.lumped is not False
        bounded = self.time.scheme == "conservative" and (
            self.space.element_degree <= 1 or at_wells
        )
        return self.space.stabilisation or ("bounded" if bounded else "none")

    @cached_property
    def unsteady_operator(self) -> bool:
        """Whether the velocity or the diffusivity is a formula in t, or there are periods."""
        keys = ("velocity", "diffusivity")
        given = [getattr(m, key, None) for m in self.materials for key in keys]
        return varies_in_time(given) or len(self.periods) > 1

    @cached_property
    def unsteady_formulas(self) -> bool:
        """Whether any data are a formula in t."""
        return bool(self.timed_values())

    @cached_property
    def unsteady_data(self) -> bool:
        """Whether any data change in time."""
        rows = any(feed.rows for feed in self.feeds.values())
        return self.unsteady_formulas or rows or len(self.periods) > 1

    def holds_ufl(self) -> bool:
        """Whether any value is the user's own UFL, which belongs to one DOLFINx mesh."""
        return any(
            holds_ufl(value)
            for part in self.parts().values()
            for key, value in vars(part).items()
            if key not in ("steps", "table")
        )

    def timed_values(self) -> dict[str, Any]:
        """The values that hold a formula in t, by key."""
        values = {f"{key}value": feed.value for key, feed in self.feeds.items()}
        for key in ("source", "velocity", "diffusivity"):
            values[f"model.{key}"] = getattr(self.model, key, None)
        for name, one in self.regions.items():
            values |= {f"region.{name}.{k}": getattr(one, k) for k in ("source", "diffusivity")}
        return {key: value for key, value in values.items() if varies_in_time(value)}

    def switches(self) -> list[float]:
        """The times at which any data but the phases jump, in order; formulas' up to the end."""
        timed = formulas(list(self.timed_values().values()))
        times = [t for formula in timed for t in switches(formula, self.time.end)]
        own = (feed for key, feed in self.feeds.items() if key not in self.fed_by_phases)
        times += [t for feed in own for t in feed.switches()]
        return sorted({t for t in (*times, *self.periods) if t > 0})

    def _material(self, name: str) -> Model:
        region = self.regions[name]
        with located(f"region.{name}."):
            material = region.applied_to(self.model)
            if region.permeability is not None and not self.flow:
                raise InputError("permeability has no effect without [flow]. Add that table.")
        return material


def _in_cubes(named: Mapping[str, Any], cube: float) -> dict[str, Any]:
    """Boundaries or wells with their flow rates in cubes of the unit of length."""
    return {n: replace(one, flow_rate=divided(one.flow_rate, cube)) for n, one in named.items()}


@dataclass(frozen=True, eq=False, repr=False)
class _Plain(Problem):
    """It keeps the process of the problem that it stands for, though it has no phases."""

    of: Process | None = None
    species_warnings: tuple[str, ...] = field(default=(), metadata={"is_key": False})

    @cached_property
    def process(self) -> Process | None:
        return self.of
