"""Whether the quantities of a Darcy flow go together.

A flow is stated with a conductivity and heads, or with a permeability, a viscosity and pressures.
The same keys serve both ways, so only the units tell which is meant.
"""

from __future__ import annotations

from collections.abc import Mapping

from transport_fem.base.checks import texts_in
from transport_fem.base.errors import InputError
from transport_fem.base.quantities import parse_quantity
from transport_fem.base.unit_registry import conversion_factor
from transport_fem.models.boundaries import Boundary
from transport_fem.models.materials import Flow
from transport_fem.models.raster import Raster
from transport_fem.models.units import Units
from transport_fem.models.walk import map_values

_WITH_HEADS = ("conductivity", "head")
_WITH_PRESSURES = ("permeability", "pressure", "viscosity")
_CURE = (
    'Give a viscosity ("1 mPa s") and pressures ("0.2 bar"), or a conductivity ("8 m/d") and heads.'
)


def check_darcy_units(
    flow: Flow, boundaries: Mapping[str, Boundary], units: Units, quantities: Mapping[str, str]
) -> str | None:
    """Refuse a mixture of the two ways, and give a warning if bare numbers leave one in doubt.

    The arguments are as the user stated them. `quantities` has the first quantity that was read in
    each sense, such as "conductivity", as KEY = "VALUE".
    """
    with_heads = [quantities[sense] for sense in _WITH_HEADS if sense in quantities]
    with_pressures = [quantities[sense] for sense in _WITH_PRESSURES if sense in quantities]
    if with_heads and with_pressures:
        raise InputError(
            f"{with_heads[0]} does not go with {with_pressures[0]}. Give a conductivity with "
            "heads, or a permeability with a viscosity and pressures."
        )
    if conductivity := quantities.get("conductivity"):
        return _conductivity_warning(conductivity, flow, units)
    if not with_pressures or (units.pressure and "permeability" not in quantities):
        return None
    bare = [f"boundary.{name}.pressure" for name, side in boundaries.items() if _is_bare(side)]
    if "permeability" in quantities and flow.viscosity == 1 and bare and not units.pressure:
        raise InputError(
            f"{with_pressures[0]} is a permeability, but there is no flow.viscosity, and {bare[0]} "
            f"has no unit, as if it were a head. {_CURE}"
        )
    return _pressure_warning(with_pressures[0], flow, units, bare)


def _is_bare(boundary: Boundary) -> bool:
    """Whether a boundary has a pressure other than 0, with no unit."""
    pressure = map_values("pressure", boundary.pressure, _scale_of)
    is_zero = pressure is None or (isinstance(pressure, float) and pressure == 0)
    return not is_zero and not any(map(parse_quantity, texts_in(pressure)))


def _scale_of(_: str, value: object) -> object:
    return value.scale if isinstance(value, Raster) else value


def _conductivity_warning(conductivity: str, flow: Flow, units: Units) -> str | None:
    if flow.viscosity != 1:
        return (
            f"{conductivity} is a conductivity, which holds the viscosity already, and it is "
            f"divided by flow.viscosity = {flow.viscosity:g}. Remove that, unless this is meant."
        )
    if units.pressure:
        return (
            f"{conductivity} is a conductivity, so the pressures are heads in {units.length}, and "
            f'not in units.pressure = "{units.pressure}". Remove that key.'
        )
    return None


def _pressure_warning(
    quantity: str, flow: Flow, units: Units, bare_pressures: list[str]
) -> str | None:
    cause = f"{quantity} states the flow with pressures, and not with heads"
    viscosity_unit = f"{units.pressure or 'Pa'} {units.time or 'times the unit of time'}"
    if flow.viscosity == 1:
        return f"{cause}, so flow.viscosity is taken as 1 {viscosity_unit}. {_CURE}"
    if units.pressure:
        return None
    if isinstance(flow.viscosity, float):
        if conversion_factor(units.time, "s") == 1:
            return None
        return (
            f"{cause}, so flow.viscosity = {flow.viscosity:g} is taken in {viscosity_unit}. {_CURE}"
        )
    if bare_pressures:
        return f"{cause}, so {bare_pressures[0]} is taken in Pa. Give it a unit, or units.pressure."
    return None
