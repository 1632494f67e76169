"""The columns, routes and cycle that the table [smb] is short for."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise

from transport_fem.base.errors import InputError
from transport_fem.models.sheet import RouteInNumbers
from transport_fem.models.sheet_tables import ZONES, MovingBed

EXTRACT, RAFFINATE = "extract", "raffinate"
# Each port, between the zone whose flow must be the greater and the zone of the lesser.
_PORTS = {"eluent": (0, 3), EXTRACT: (0, 1), "feed": (2, 1), RAFFINATE: (2, 3)}


def columns_by_zone(bed: MovingBed) -> list[tuple[str, ...]]:
    """The names of the columns in each zone. They count along the flow, from the eluent's port."""
    limits = pairwise(accumulate(bed.zones, initial=1))
    return [tuple(f"column{k}" for k in range(first, last)) for first, last in limits]


def moving_bed_routes(
    bed: MovingBed, rates: Sequence[float], feed: tuple[float, ...], eluent: tuple[float, ...]
) -> tuple[RouteInNumbers, ...]:
    """The routes that add up to the flow `rates` of the four zones."""
    for port, (greater, lesser) in _PORTS.items():
        if rates[greater] < rates[lesser]:
            raise InputError(
                f"smb.flow_rates has {rates[greater]:g} in zone {ZONES[greater]} and "
                f"{rates[lesser]:g} in zone {ZONES[lesser]}, so the {port} would flow backwards. "
                "Give zones I and III flow rates at least as high as those of zones II and IV."
            )
    one, two, three, four = columns_by_zone(bed)
    q1, q2, q3, q4 = rates
    loop, most = min(q2, q4), max(q2, q4)
    # What zone II or IV carries beyond the loop goes on to the next port but one.
    crossing = (
        (one + two + three, eluent, RAFFINATE) if q2 > q4 else (three + four + one, feed, EXTRACT)
    )
    routes = [
        (q1 - most, one, eluent, EXTRACT),
        (q3 - most, three, feed, RAFFINATE),
        (most - loop, *crossing),
        (loop, one + two + three + four, (0.0,) * len(feed), None),
    ]
    return tuple(
        RouteInNumbers(parts, (rate, rate), (fed, fed), outlet)
        for rate, parts, fed, outlet in routes
    )
