"""What a problem's fractions need of the rest of it, and the species' weights in a purity."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from transport_fem.base.checks import one_of, shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.unit_registry import conversion_factor
from transport_fem.models.column_quantities import ColumnQuantityConverter
from transport_fem.models.phases import Fraction, labels
from transport_fem.models.process import ProcessSchedule
from transport_fem.models.sheet import FlowSheet
from transport_fem.models.specification import Specification
from transport_fem.models.units import Units


class PurityWeights(NamedTuple):
    """The weight of each species' concentration in a purity, which is 0 for a modifier."""

    by_species: dict[str, float]
    doubt: str = ""
    """Why the purities are not by mass, as a sentence. If there can be none, all weights are 0."""


def purity_weights(
    units: Units | None, species: Sequence[str], modifiers: Collection[str]
) -> PurityWeights:
    """The weights by mass, if molar masses allow that, and otherwise in the solutes' own units."""
    units, zeros = units or Units(), dict.fromkeys(species, 0.0)
    solutes, doubt = [name for name in species if name not in modifiers], ""
    if units.molar_masses:
        masses = units.sizes_in("g/L", species)
        if not (lacking := [name for name in solutes if not masses[name]]):
            return PurityWeights(zeros | {name: masses[name] or 0.0 for name in solutes})
        doubt = f"The purities are not by mass, since model.molar_mass lacks {lacking[0]}."
    stated, weights = units.of_species(species), dict(zeros)
    for name in solutes:
        common, unit = stated[solutes[0]], stated[name]
        if not (weight := conversion_factor(unit, common)):
            return PurityWeights(
                zeros,
                f"The fractions have no purity, since {solutes[0]} (in {common or 'no unit'}) and "
                f"{name} (in {unit or 'no unit'}) cannot be added up. Give all solutes one kind of "
                "unit or a model.molar_mass, or list a species that is only a condition in "
                "model.modifiers.",
            )
        weights[name] = weight
    return PurityWeights(weights, doubt)


def check_fractions(
    fractions: Sequence[Fraction],
    process: ProcessSchedule | None,
    sheet: FlowSheet | None,
    specification: Specification,
    quantities: ColumnQuantityConverter,
    weights: PurityWeights,
) -> None:
    """Refuse fractions that a problem cannot collect."""
    names = [fraction.name for fraction in fractions]
    phase_names = [stage.name for stage in process.stages] if process else []
    for label, fraction in zip(labels(fractions), fractions, strict=True):
        key = f"fraction.{label}"
        if names.count(fraction.name) > 1:
            raise InputError(f'{key}.name = "{fraction.name}" is that of another. Rename one.')
        if specification.unsteady_operator or not specification.has_velocity:
            raise InputError(f"{key} needs a flow that is steady, or is set by [[phase]].")
        _check_outlet(f"{key}.outlet", fraction.outlet, sheet)
        if fraction.target:
            _check_target(f"{key}.target", fraction.target, weights)
        if fraction.to is not None:
            _check_window(key, fraction, quantities)
        if fraction.phase and fraction.phase not in phase_names:
            hint = suggestion(fraction.phase, phase_names)
            raise InputError(f'{key}.phase = "{fraction.phase}" names no phase. {hint}')
        if fraction.phase and phase_names.count(fraction.phase) > 1:
            raise InputError(f'{key}.phase = "{fraction.phase}" names several phases. Rename one.')


def _check_outlet(key: str, outlet: str | None, sheet: FlowSheet | None) -> None:
    if not sheet:
        if outlet:
            raise InputError(f"{key} has no meaning without routes. Remove it.")
    elif outlet:
        one_of(*sheet.outlets)(key, outlet)
    elif not sheet.has_one_outlet:
        raise InputError(
            f"{key} is missing. Name the outlet that it is cut from: "
            f"{', '.join(sheet.outlets) or 'no route has one yet'}."
        )


def _check_target(key: str, target: str, weights: PurityWeights) -> None:
    one_of(*weights.by_species)(key, target)
    if weights.doubt and not any(weights.by_species.values()):
        raise InputError(f"{key} cannot be cut. {weights.doubt}")
    if not weights.by_species[target]:
        raise InputError(
            f"{key} = {shown(target)} is a modifier, and so has no purity. Name a solute, or "
            "change model.modifiers."
        )


def _check_window(key: str, fraction: Fraction, quantities: ColumnQuantityConverter) -> None:
    """Refuse a fraction that ends before it starts. Only a run can compare a time and a volume."""
    ends = {"from": fraction.from_, "to": fraction.to}
    volumes = [
        quantities.volume(f"{key}.{word}", end)
        for word, end in ends.items()
        if isinstance(end, str)
    ]
    first, last = volumes if len(volumes) == 2 else ends.values()
    if min(volumes, default=0) < 0 or (len(volumes) != 1 and last <= first):
        raise InputError(
            f"{key} runs from {shown(fraction.from_)} to {shown(fraction.to)}. Give a start "
            "of at least 0, and a later end."
        )
