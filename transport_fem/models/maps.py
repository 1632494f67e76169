"""Lines on the map, and the checks of what a problem records there."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from transport_fem.base.checks import ListCheck, finite, listed, shown
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, check_by_species, checked
from transport_fem.base.species import each_species
from transport_fem.models.settings import Output

_SAMPLES = 8


def _polyline(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    points = tuple(ListCheck(finite)(name, point) for point in listed(value))
    if len(points) < 2 or any(len(point) != 2 for point in points):
        raise InputError(
            f"{name} = {shown(value)} is not a line. Give two or more points on the map, as "
            "[[x0, y0], [x1, y1]]."
        )
    for point, following in pairwise(points):
        if point == following:
            raise InputError(f"{name} has the point {list(point)} twice in a row. Remove one.")
    return points


@dataclass(frozen=True)
class Line(Record):
    """A line through some `points` [x, y] on the map; in 3D, the vertical curtain through it.

    The mass rate across it is positive from its left to its right, as one walks along it.
    """

    points: Any = checked(_polyline, unit="length")

    def samples(self) -> list[tuple[float, float]]:
        """Some points that are spread along each segment."""
        fractions = [(k + 0.5) / _SAMPLES for k in range(_SAMPLES)]
        segments = pairwise(self.points)
        return [
            (x + f * (u - x), y + f * (v - y)) for (x, y), (u, v) in segments for f in fractions
        ]


def check_maps_and_lines(
    output: Output, lines: Mapping[str, Line], species: Sequence[str], taken: Collection[str]
) -> None:
    """Refuse a limit of an unknown species, a `crs` with no maps, and a line whose name is `taken`
    by a boundary or a well."""
    if output.limit is not None:
        check_by_species(output, species, "output.")
    if output.crs and not output.maps:
        raise InputError("output.crs would be ignored: there is no output.maps. Add some times.")
    for name in lines:
        if name in taken:
            raise InputError(
                f"line.{name} has the name of a boundary or a well, and fluxes.csv could not tell "
                "them apart. Give the line another name."
            )


def limits_by_species(output: Output, species: Sequence[str]) -> dict[str, float]:
    """The limit of each species that has one, in the order of the species."""
    limits = zip(species, each_species(output.limit, species), strict=True)
    return {name: float(limit) for name, limit in limits if limit is not None}
