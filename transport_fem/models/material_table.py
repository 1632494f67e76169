"""The materials of a problem: the model and the flow as they hold in each region."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from transport_fem.base.errors import InputError, located
from transport_fem.base.species import FrozenDict
from transport_fem.models.equations import Model
from transport_fem.models.materials import Flow, Region
from transport_fem.models.values import is_ufl


@dataclass(frozen=True)
class MaterialTable:
    """A sequence of models. Material 0 holds outside all regions, and material k in region k."""

    model: Model
    flow: Flow | None
    regions: Mapping[str, Region]

    def __len__(self) -> int:
        return 1 + len(self.regions)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.models)

    def __getitem__(self, material: int) -> Any:
        return self.models[material]

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species."""
        return self.model.names

    @cached_property
    def models(self) -> list[Model]:
        """The model of each material."""
        return [self.model, *map(self._model_in, self.regions)]

    @cached_property
    def grounds(self) -> list[Flow]:
        """The permeability and recharge of each material. Empty without a Darcy flow."""
        if not self.flow:
            return []
        regions = self.regions.values()
        return [self.flow, *(region.ground(self.flow, self.species) for region in regions)]

    @property
    def disperses(self) -> bool:
        """Whether any dispersion, diffusivity or viscosity is given, and is not 0."""
        for model in self.models:
            for key in ("dispersion", "dispersivity", "diffusivity", "viscosity"):
                given = getattr(model, key, None)
                values = given.values() if isinstance(given, FrozenDict) else [given]
                if any(is_ufl(value) or value for value in values):
                    return True
        return False

    def key_of(self, material: int, name: str, table: str = "model") -> str:
        """The dotted key that gives a material its value `name`: the region's, or the table's."""
        if material:
            region = list(self.regions)[material - 1]
            if getattr(self.regions[region], name) is not None:
                return f"region.{region}.{name}"
        return f"{table}.{name}"

    def recharged(self) -> dict[str, list[int]]:
        """The materials that get any recharge, by the start of the key that gives its value."""
        materials: dict[str, list[int]] = {}
        for k, ground in enumerate(self.grounds):
            if ground.recharge:
                key = self.key_of(k, "recharge_value", "flow").removesuffix("value")
                materials.setdefault(key, []).append(k)
        return materials

    def _model_in(self, name: str) -> Model:
        region = self.regions[name]
        with located(f"region.{name}."):
            model = region.applied_to(self.model)
            if region.permeability is not None and not self.flow:
                raise InputError("permeability has no effect without [flow]. Add that table.")
        return model
