"""The figures of a run that do not mean what their names say, and why. They are not printed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from transport_fem.results.breakthrough import BreakthroughFinder
from transport_fem.results.budget import Budget
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.elution import ElutionConditions, SpeciesRole

type Caveats = dict[str, str]
"""The reason for each figure, by its name."""

_PLATES = ("plates", "hetp")
_MOMENTS = ("mean", "variance", *_PLATES)
# With this share of a Gaussian peak still to come, its variance is 2 % short.
_STILL_INSIDE = 2e-3
# An injection may make up this share of a peak's variance.
_SHORT_INJECTION = 0.1
# Beyond this asymmetry, a curved isotherm shapes a peak more than the column does.
_OVERLOADED = 3.0
# Another origin or fate may have this share of what is fed.
_NEGLIGIBLE = 1e-2
# A peak stands above both ends of its curve by this share of its height.
_PROMINENT = 1e-2
# A top is flat if the curve is this near to it for this share of the peak's width.
_NEAR_THE_TOP, _FLAT = 1e-3, 0.25


def outlet_caveats(
    curves: DenseCurves,
    elution: ElutionConditions,
    figures: Mapping[str, Mapping[str, float | None]],
    budgets: Mapping[str, Budget],
    breakthrough: BreakthroughFinder,
) -> Caveats:
    """The caveats on the outlet's figures, by their dotted names in the summary."""
    caveats: Caveats = {}
    for species, (name, budget) in enumerate(budgets.items()):
        of_species = figures[name]
        reasons = _mass_caveats(elution.roles[species], budget)
        if of_species.get("peak_height") is not None:
            reasons |= _peak_caveats(curves, elution, species, of_species, budget)
        # A peak that has no plate count says why.
        stated = {key for key, value in of_species.items() if value is not None}
        if of_species.get("asymmetry") is not None:
            stated.update(_PLATES)
        caveats |= {f"figures.{name}.{key}": why for key, why in reasons.items() if key in stated}
        for percent in (10, 50):
            time = breakthrough.time(breakthrough.samples, species, percent / 100)
            if why := _why_no_breakthrough(elution, species, time or curves.edges[-1]):
                caveats[f"species.{name}.breakthrough.t{percent}"] = why
    return caveats


def yield_caveats(
    pools: Sequence[str],
    roles: Sequence[SpeciesRole],
    budgets: Mapping[str, Budget],
    is_cyclic: bool,
) -> Caveats:
    """The caveats on the yields of some fractions and outlets, which are given by their dotted
    names. What a cycle starts with and leaves for the next counts as no other origin."""
    caveats: Caveats = {}
    for role, (name, budget) in zip(roles, budgets.items(), strict=True):
        kept = min(budget.initial, budget.final) if is_cyclic else 0.0
        reasons = _mass_caveats(role, replace(budget, initial=budget.initial - kept))
        if why := reasons.get("recovery"):
            caveats |= {f"{pool}.{name}.yield": why for pool in pools}
    return caveats


def well_caveats(curves: DenseCurves, wells: Sequence[str], names: Sequence[str]) -> Caveats:
    """The caveats on the times of the wells' peaks. The wells' curves are the last ones."""
    return {
        f"wells.{well}.species.{name}.peak_time": why
        for curve, well in enumerate(wells, -len(wells))
        for species, name in enumerate(names)
        if (why := _why_no_peak(curves, species, curve))
    }


def _why_no_peak(curves: DenseCurves, species: int, curve: int) -> str | None:
    """Why the time of a curve's highest value is not that of a peak; None if it is."""
    values, durations = curves.knots[1][:, species, curve], curves.durations()
    if not len(values):
        return None
    height, base = values.max(), values[[0, -1]].max()
    if height - base <= _PROMINENT * abs(height):
        return "the curve has no peak within the run"
    top = durations[values >= height - _NEAR_THE_TOP * abs(height)]
    width = durations[values >= (height + base) / 2].sum()
    return "the top of the curve is flat" if len(top) > 1 and top.sum() > _FLAT * width else None


def _mass_caveats(role: SpeciesRole, budget: Budget) -> Caveats:
    """The caveats on the figures that compare a mass with what was fed."""
    reasons: Caveats = {}
    negligible = _NEGLIGIBLE * budget.inflow
    if abs(budget.initial) + max(budget.source, 0) + max(budget.reacted, 0) > negligible:
        reasons |= dict.fromkeys(("recovery", "dbc10"), "not all of the species was fed")
    if np.abs([budget.decayed, budget.reacted, budget.source]).max() > negligible:
        reasons["dbc10"] = "the species is also used up or made"
    if not role.binds:
        reasons["dbc10"] = "the species does not bind"
    if role.is_modifier:
        reasons |= dict.fromkeys(("recovery", "dbc10"), "the species is a modifier")
    return reasons


def _peak_caveats(
    curves: DenseCurves,
    elution: ElutionConditions,
    species: int,
    figures: Mapping[str, float | None],
    budget: Budget,
) -> Caveats:
    """The caveats on the figures of a peak. Of two reasons, the later is the more basic."""
    reasons: Caveats = {}
    injection = elution.injections[species]
    asymmetry = figures.get("asymmetry") or 1.0
    if not (elution.roles[species].is_linear or 1 / _OVERLOADED < asymmetry < _OVERLOADED):
        reasons |= dict.fromkeys(_PLATES, "the column is overloaded")
    if not injection:
        reasons |= dict.fromkeys(_PLATES, "the time of an injection is not known")
    elif injection.variance > _SHORT_INJECTION * (figures.get("variance") or 0.0):
        reasons |= dict.fromkeys(_PLATES, "the injection is too long")
    if budget.final > _STILL_INSIDE * budget.outflow:
        reasons |= dict.fromkeys(_MOMENTS, "not all of the peak has left")
    if obstacle := elution.plate_obstacle(species):
        reasons |= dict.fromkeys(_PLATES, obstacle)
    if elution.flow_changes_in_peak(species):
        reasons["asymmetry"] = "the flow changes while the peak passes"
    if why := _why_no_peak(curves, species, 0):
        reasons |= dict.fromkeys(("peak_time", "peak_height", "asymmetry", *_PLATES), why)
    return reasons


def _why_no_breakthrough(elution: ElutionConditions, species: int, time: float) -> str | None:
    """Why a species' curve at a time tells of no breakthrough; None if it does."""
    if elution.roles[species].is_modifier:
        return "the species is a modifier"
    injection = elution.injections[species]
    if injection and injection.end < time and elution.has_gradient(species, time):
        return "the species is eluted by a change of the buffer"
    return None
