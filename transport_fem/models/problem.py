"""A whole problem: the Python form of a case file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import is_
from typing import Any

from transport_fem.base.checks import check_length, instance
from transport_fem.base.errors import InputError, located
from transport_fem.base.formula.switches import switches
from transport_fem.base.record import Record, checked
from transport_fem.base.species import Table, check_species
from transport_fem.models.boundaries import Boundary, Prescribed
from transport_fem.models.equations import Model
from transport_fem.models.materials import Flow, Region
from transport_fem.models.plain import PARAMETERS, Plain
from transport_fem.models.settings import Output, Solver, Space, Time
from transport_fem.models.values import formulas, holds_ufl, varies_in_time


@dataclass(frozen=True)
class Problem(Record):
    """A model on a mesh, with its conditions and settings.

    `mesh` is a built-in shape, a MeshFile, a Domain or a DOLFINx mesh. `boundaries` and `regions`
    are keyed by name; the boundary `all` is every part not otherwise named. Any formula may use
    the named numbers in `parameters`.
    """

    model: Model = checked(instance(Model))
    mesh: Any = checked(instance(object))
    boundaries: Mapping[str, Boundary] = checked(instance(Mapping))
    time: Time = checked(instance(Time))
    regions: Mapping[str, Region] = field(default_factory=dict)
    flow: Flow | None = checked(instance(Flow), None)
    space: Space = checked(instance(Space), Space())
    solver: Solver = checked(instance(Solver), Solver())
    output: Output = checked(instance(Output), Output())
    parameters: Mapping[str, float] | None = checked(PARAMETERS, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        for table in ("boundaries", "regions"):
            named = instance(Mapping)(table, getattr(self, table))
            object.__setattr__(self, table, {str(name): part for name, part in named.items()})
        for name, boundary in self.boundaries.items():
            instance(Boundary)(f"boundary.{name}", boundary)
            with located(f"boundary.{name}."):
                self._check_boundary(boundary)
        materials = self.materials
        self._check_velocity()
        if self.model.kind == "sorption":
            self._check_kinetics(materials)
        self.plain  # noqa: B018

    @property
    def plain(self) -> Problem:
        """The same problem with no parameters, and few tables by name: see `plain.py`."""
        return self._plain or self

    @cached_property
    def _plain(self) -> Problem | None:
        plain = Plain(self.model.names, self.parameters or {}).record
        model, flow = plain("model", self.model), plain("flow", self.flow)
        boundaries = {name: plain(f"boundary.{name}", b) for name, b in self.boundaries.items()}
        regions = {name: plain(f"region.{name}", r) for name, r in self.regions.items()}
        before = [self.model, self.flow, *self.boundaries.values(), *self.regions.values()]
        after = [model, flow, *boundaries.values(), *regions.values()]
        if not self.parameters and all(map(is_, before, after)):
            return None
        return replace(
            self, model=model, flow=flow, boundaries=boundaries, regions=regions, parameters=None
        )

    def key_of(self, material: int, name: str) -> str:
        """The dotted key that gives one of the `materials` its value of a name."""
        own = [n for n, region in self.regions.items() if getattr(region, name) is not None]
        region = list(self.regions)[material - 1] if material else None
        return f"region.{region}.{name}" if region in own else f"model.{name}"

    @cached_property
    def materials(self) -> list[Any]:
        """The model as it holds outside all regions, and then in each region."""
        return [self.model, *map(self._material, self.regions)]

    @cached_property
    def prescribed(self) -> dict[str, Prescribed]:
        """The boundaries that hold data."""
        return {name: b for name, b in self.boundaries.items() if isinstance(b, Prescribed)}

    @cached_property
    def stabilisation(self) -> str:
        """The stabilisation in force."""
        low_order = self.time.scheme == "conservative" and self.space.element_degree <= 1
        return self.space.stabilisation or ("bounded" if low_order else "none")

    @cached_property
    def unsteady_operator(self) -> bool:
        """Whether the velocity or the diffusivity is a formula in t."""
        keys = ("velocity", "diffusivity")
        return varies_in_time([getattr(m, key, None) for m in self.materials for key in keys])

    @cached_property
    def unsteady_formulas(self) -> bool:
        """Whether any data are a formula in t."""
        return bool(self.timed_values())

    @cached_property
    def unsteady_data(self) -> bool:
        """Whether any data change in time."""
        return self.unsteady_formulas or any(b.rows for b in self.prescribed.values())

    def holds_ufl(self) -> bool:
        """Whether any value is the user's own UFL, which belongs to one DOLFINx mesh."""
        parts = [self.model, *self.regions.values(), *self.boundaries.values(), self.flow]
        return any(
            holds_ufl(value)
            for part in filter(None, parts)
            for key, value in vars(part).items()
            if key not in ("steps", "table")
        )

    def timed_values(self) -> dict[str, Any]:
        """The values that hold a formula in t, by key."""
        values = {f"boundary.{name}.value": b.value for name, b in self.prescribed.items()}
        for key in ("source", "velocity", "diffusivity"):
            values[f"model.{key}"] = getattr(self.model, key, None)
        values |= {f"region.{name}.diffusivity": r.diffusivity for name, r in self.regions.items()}
        return {key: value for key, value in values.items() if varies_in_time(value)}

    def switches(self) -> list[float]:
        """The times at which any data jump, in order; those of formulas up to the end."""
        timed = formulas(list(self.timed_values().values()))
        times = [t for formula in timed for t in switches(formula, self.time.end)]
        times += [t for boundary in self.prescribed.values() for t in boundary.switches()]
        return sorted({t for t in times if t > 0})

    def _material(self, name: str) -> Model:
        region = instance(Region)(f"region.{name}", self.regions[name])
        with located(f"region.{name}."):
            material = region.applied_to(self.model)
            if region.permeability is not None and not self.flow:
                raise InputError("permeability has no effect without [flow]. Add that table.")
        return material

    def _check_boundary(self, boundary: Boundary) -> None:
        for key in ("pressure", "flow_rate"):
            if getattr(boundary, key) is None:
                continue
            if not self.flow:
                raise InputError(f"{key} has no effect without [flow]. Add that table.")
            if boundary.kind == "wall":
                raise InputError(
                    f'{key} would drive flow through a wall. Set kind to "inflow" or "outflow".'
                )
        if boundary.kind == "inflow" and self.model.kind == "diffusion":
            raise InputError('kind = "inflow" needs a flow. For diffusion use "value" or "flux".')
        if isinstance(boundary, Prescribed):
            check_species("value", boundary.value, self.model.names)
            if boundary.rows:
                key = "steps" if boundary.steps else "table"
                name = f"{key}, after the time in each row,"
                check_length(name, boundary.rows[0][1:], self.model.names, "species")

    def _check_kinetics(self, materials: list[Any]) -> None:
        """Refuse keys that have an effect in none of the materials which they hold for."""
        sorbs: dict[str, bool] = {}
        lags: dict[tuple[str, str], bool] = {}
        for k, material in enumerate(materials):
            if kinetics := material.kinetics:
                key = self.key_of(k, "kinetics")
                sorbs[key] = sorbs.get(key) or bool(material.isotherm or not kinetics.expression)
            if (given := material.initial_sorbed) is not None:
                key, by_name = self.key_of(k, "initial_sorbed"), isinstance(given, Table)
                for name, kinetic in zip(material.names, material.kinetic, strict=True):
                    if not by_name or given.get(name):
                        place = (key, name) if by_name else (key, "any species")
                        lags[place] = lags.get(place) or kinetic
        for key in (key for key, used in sorbs.items() if not used):
            raise InputError(f"{key} has no effect without an isotherm. Add one.")
        for key, name in (place for place, used in lags.items() if not used):
            raise InputError(
                f"{key} would be ignored: there are no kinetics for {name}, so q starts in "
                "equilibrium with model.initial. Remove it, or add kinetics."
            )

    def _check_velocity(self) -> None:
        if not hasattr(self.model, "velocity"):
            if self.flow:
                raise InputError(f"[flow] has no meaning for the {self.model.kind} model.")
        elif self.flow and self.model.velocity is not None:
            raise InputError("model.velocity and [flow] are both given. Keep one.")
        elif not self.flow and self.model.velocity is None:
            raise InputError("model.velocity is missing. Give it (0 for no flow), or give [flow].")
