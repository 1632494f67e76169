"""Chemistry that has no answer: refusing it before a run, and saying where it failed in one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.record import fields
from transport_fem.base.species import FrozenDict, each_species
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.chemistry.rates import rate_at
from transport_fem.fem.isotherm_programs import at_zero, sampled
from transport_fem.models.isotherms import Isotherm, is_implicit, law_of, sorbing_species
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.values import formulas

_FRACTIONS = np.concatenate([[0.0], np.geomspace(1e-6, 1, 400)])
_RISING = "Give a q that is 0 at C = 0 and never decreases."


def _isotherms(materials: MaterialTable) -> dict[str, int]:
    """By the key of each isotherm, the first material that has it."""
    having = [k for k, model in enumerate(materials) if getattr(model, "isotherm", None)]
    return {materials.key_of(k, "isotherm"): k for k in reversed(having)}


def _backgrounds(isotherm: Isotherm, names: Sequence[str], low: Array, high: Array) -> list[Array]:
    """The others' concentrations to look at a species with: their least; and if formulas may read
    those that do not sorb, then these at their greatest."""
    least, binding = np.maximum(low, 0), sorbing_species(isotherm, tuple(names))
    if not (law_of(isotherm) and len(binding) < len(names)):
        return [least]
    return [least, np.where(np.isin(np.arange(len(names)), binding), least, high)]


def _place(names: Sequence[str], C: Any) -> str:
    return ", ".join(f"{name} = {one:.3g}" for name, one in zip(names, C, strict=True))


def check_explicit(materials: MaterialTable, low: Array, high: Array) -> None:
    """Refuse an explicit isotherm that is not 0 at 0, or falls before the `high` concentrations."""
    reach = tuple(low.tolist()), tuple(high.tolist())
    for key, material in _isotherms(materials).items():
        if not is_implicit(isotherm := materials[material].isotherm):
            # The runs of a search have one isotherm. A user's own class may change in place.
            check = _check_once if law_of(isotherm) else _check_rising
            check(key, isotherm, materials.species, reach)


def _check_rising(key: str, isotherm: Isotherm, names: tuple[str, ...], reach: Any) -> None:
    low, high = np.array(reach)
    binding = sorbing_species(isotherm, names) if law_of(isotherm) else range(len(names))
    for others in _backgrounds(isotherm, names, low, high):
        for k in binding:
            C = (high[k] or 1e-9) * _FRACTIONS
            q = sampled(isotherm, names, k, C, others)
            if np.isnan(q[0]):
                q = np.append(0.0, q[1:])
            with np.errstate(all="ignore"):
                size = abs(q).max()
                crowded = at_zero(isotherm, names, k, high) if len(names) > 1 else q[0]
                faults = {
                    "has no finite value": (~np.isfinite(q), others),
                    "is not 0": ((C == 0) & (abs(q[0]) > 1e-12 * size), others),
                    "falls": (q - np.append(0.0, q[:-1]) < -1e-9 * size, others),
                    "is not 0 ": ((C == 0) & (1e-12 * size < abs(crowded) < np.inf), high),
                }
            for fault, (where, beside) in faults.items():
                if where.any():
                    point = np.where(np.arange(len(names)) == k, C[where][0], beside)
                    own, at = f" for {names[k]}", _place(names, point)
                    if len(names) == 1:
                        own, at = "", _place("C", point)
                    raise InputError(f"{key}{own} {fault.strip()} at {at}. {_RISING}")


_check_once = lru_cache(maxsize=16)(_check_rising)


def check_implicit(materials: MaterialTable, low: Array, high: Array) -> None:
    """Refuse an isotherm whose equations have no root that rises from `low` to `high`."""
    names, fractions = materials.species, _FRACTIONS[np.r_[0, 1 : len(_FRACTIONS) : 3]]
    for key, k in _isotherms(materials).items():
        material = materials[k]
        if not (is_implicit(isotherm := material.isotherm) and _has_formulas(isotherm)):
            continue
        bed = replace(material, porosity=0.5, solid_density=1.0, particles=None, immobile=None)
        storage = PorousMediumChemistry([bed], None, 1, low, high, 1.0).flowing
        for others in _backgrounds(isotherm, names, low, high):
            for species, (least, most) in enumerate(zip(np.maximum(low, 0), high, strict=True)):
                C = np.repeat(others[:, None], len(fractions), axis=1)
                C[species] = least + max(most - least, 0) * fractions
                q = storage.equilibrium(C).sorbed
                falls = np.diff(q[species], prepend=0.0) < -1e-9 * abs(q[species]).max() - 1e-30
                faults = {
                    "has no solution": ~np.isfinite(q).all(axis=0),
                    "has a q that falls": falls,
                }
                for fault, where in faults.items():
                    if where.any():
                        raise InputError(
                            f"{_with_formulas(key, isotherm)} {fault} at "
                            f"{_place(names, C[:, where][:, 0])}. Give equations that hold for one "
                            "q of each species, which is not negative and rises with it."
                        )


def check_rates(materials: MaterialTable, low: Array, high: Array) -> None:
    """Refuse a kinetic rate whose formula is negative somewhere from `low` to `high`."""
    names, least = materials.species, np.maximum(low, 0)[:, None]
    for k, material in enumerate(materials):
        kinetics = getattr(material, "kinetics", None)
        if not (kinetics and any(formulas(kinetics.rate))):
            continue
        # Each species over its range, with the others at their least and at their greatest.
        alone = np.kron(np.eye(len(names)), _FRACTIONS)
        C = least + np.maximum(high[:, None] - least, 0) * np.hstack([alone, 1 - alone])
        for name, rate in zip(names, each_species(kinetics.rate, names, 0.0), strict=True):
            with np.errstate(all="ignore"):
                rates = rate_at(rate, names, C, C)
            if (where := rates < -1e-12 * abs(rates[np.isfinite(rates)]).max(initial=0.0)).any():
                raise InputError(
                    f"{materials.key_of(k, 'kinetics')}.rate for {name} is negative at "
                    f"{_place(names, C[:, where][:, 0])}. Limit it with max(..., 0)."
                )


def left_out(materials: MaterialTable) -> list[str]:
    """Warnings of species that one of an isotherm's tables names, and another does not."""
    warnings = []
    for key, k in _isotherms(materials).items():
        isotherm = materials[k].isotherm
        tables = {name: one for name, one in vars(isotherm).items() if isinstance(one, FrozenDict)}
        for species in materials.species:
            lacking = [name for name, table in tables.items() if species not in table]
            if 0 < len(lacking) < len(tables):
                warnings.append(
                    f"{species} does not sorb, since {key}.{lacking[0]} leaves it out. Add it "
                    "there, or leave it out of the isotherm's other tables too."
                )
    return warnings


def unsolved(
    materials: MaterialTable, at_node: Sequence[int], place: str, C: Array
) -> tuple[str, str]:
    """The cause and the cure, for a node of these materials whose equations had no solution."""
    keys = []
    for k in at_node:
        material = materials[k]
        for name in ("isotherm", "kinetics"):
            if (part := getattr(material, name, None)) and _has_formulas(part):
                keys.append(_with_formulas(materials.key_of(k, name), part))
        numbers = range(1, len(getattr(material, "reactions", ())) + 1)
        keys += [f"{materials.key_of(k, 'reactions')}.{number}.rate" for number in numbers]
    is_law = materials.model.kind == "conservation"
    usual = "model.storage" if is_law else materials.key_of(at_node[0], "isotherm")
    named = " or ".join(dict.fromkeys(keys or [usual]))
    return (
        f"{named} has no solution just beyond {_place(materials.species, C)}, at {place}",
        "check that it has a finite value there, and that the amounts rise with the concentrations",
    )


def _has_formulas(part: Any) -> bool:
    return bool(_formula_fields(part))


def _formula_fields(part: Any) -> list[str]:
    checks = {field.name: field.check for field in fields(part)}
    given = (
        name for name, check in checks.items() if hasattr(getattr(check, "entry", check), "names")
    )
    return [name for name in given if any(formulas(getattr(part, name)))]


def _with_formulas(key: str, part: Any) -> str:
    """The key of a part's formulas, if only one has any."""
    names = _formula_fields(part)
    return f"{key}.{names[0]}" if len(names) == 1 else key
