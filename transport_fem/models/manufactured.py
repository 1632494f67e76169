"""`source = "manufactured"`: what a problem needs for its source to be derived from `exact`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from transport_fem.base.checks import single_values
from transport_fem.base.errors import InputError
from transport_fem.base.species import each_species
from transport_fem.models.equations import Model
from transport_fem.models.parameters import Parameters
from transport_fem.models.raster import IN_CHEMISTRY

MANUFACTURED = "manufactured"


def is_manufactured(model: Model, parameter_names: Collection[str]) -> bool:
    """Whether a model's source is to be derived. A parameter of that name keeps its meaning."""
    asked = any(isinstance(v, str) and v == MANUFACTURED for v in single_values(model.source))
    if not asked or MANUFACTURED in parameter_names:
        return False
    if not isinstance(model.source, str):
        raise InputError(
            'model.source has "manufactured" for some species. Give it once, for all of them.'
        )
    return True


def starting_from_exact[M: Model](model: M) -> M:
    """A manufactured model with no source of its own. It starts from `exact`, unless `initial` is
    given."""
    if any(value is None for value in each_species(model.exact, model.names)):
        raise InputError(
            'model.source = "manufactured" is derived from model.exact. Give that for each species.'
        )
    is_left_out = isinstance(model.initial, float) and not model.initial
    return replace(model, source=0.0, initial=model.exact if is_left_out else model.initial)


def check_manufactured(parameters: Parameters) -> None:
    """Refuse what no source can be derived for."""
    materials, cause = parameters.materials, 'model.source = "manufactured"'
    for name, region in materials.regions.items():
        if region.source is not None:
            raise InputError(f"region.{name}.source does not go with {cause}. Remove it.")
    for key, raster in parameters.rasters.items():
        if raster.path[0] in IN_CHEMISTRY:
            raise InputError(f"{cause} does not go with the raster in {key}. Give a number.")
    for k, material in enumerate(materials):
        for name in ("particles", "immobile"):
            if getattr(material, name, None):
                raise InputError(
                    f"{cause} does not go with {materials.key_of(k, name)}, for whose stagnant "
                    "water there is no exact solution to give. Remove one."
                )
        if not getattr(material, "kinetics", None):
            continue
        given = each_species(material.exact_sorbed, material.names)
        for name, is_kinetic, q in zip(material.names, material.kinetic, given, strict=True):
            if is_kinetic and q is None:
                raise InputError(
                    f"{cause} needs model.exact_sorbed for {name}, since "
                    f"{materials.key_of(k, 'kinetics')} makes its sorbed amount an unknown. Add it."
                )
