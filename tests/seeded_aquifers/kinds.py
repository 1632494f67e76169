"""The twenty kinds of aquifer, each as a function that lays out a site in a random setting."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from .settings import Setting, rounded
from .sites import Box, Lens, Point, Site, Well, Zone

CENTRE = (0.0, 0.0)


def leak(setting: Setting) -> Site:
    """A steady point source."""
    wells = (setting.leak("leak", CENTRE, (0.0, 1.0)),)
    return setting.site(setting.passage, wells=wells, probes=_probes(setting))


def leak_along_an_axis(setting: Setting) -> Site:
    """A steady point source in flow along x or y."""
    setting.align_flow()
    return leak(setting)


def leak_in_steps(setting: Setting) -> Site:
    """A point source that weakens and then stops."""
    weakens = setting.between(0.05, 0.4)
    stops = weakens + setting.between(0.1, 0.6)
    well = setting.leak(
        "leak", CENTRE, (0.0, 1.0), (weakens, setting.uniform(0.1, 0.5)), (stops, 0)
    )
    return setting.site(setting.passage + stops, wells=(well,), probes=_probes(setting))


def several_leaks(setting: Setting) -> Site:
    """Three point sources: a steady one, a brief one and a late one."""
    left, right = (
        setting.point(setting.uniform(-0.2, 0.0), side * setting.uniform(1, 2) * setting.spread)
        for side in (1, -1)
    )
    wells = (
        setting.leak("steady", CENTRE, (0.0, 0.4)),
        setting.leak("brief", left, (0.0, 2.0), (setting.between(0.1, 0.5), 0.0)),
        setting.leak("late", right, (setting.uniform(0.3, 0.8), 1.0)),
    )
    return setting.site(setting.passage + 0.5, wells=wells, probes=_probes(setting))


def small_source(setting: Setting) -> Site:
    """A lasting release from a zone far smaller than its plume."""
    return _zone_site(setting, _source(setting, setting.box(CENTRE, 0.005, 0.05)))


def large_source(setting: Setting) -> Site:
    """A lasting release from a zone about as large as the distance to the probes."""
    return _zone_site(setting, _source(setting, setting.box(CENTRE, 0.4, 1.2)))


def small_spill(setting: Setting) -> Site:
    """An initial concentration in a small zone."""
    return _zone_site(setting, _spill(setting, setting.box(CENTRE, 0.01, 0.08)))


def large_spill(setting: Setting) -> Site:
    """An initial concentration in a large zone."""
    return _zone_site(setting, _spill(setting, setting.box(CENTRE, 0.4, 1.2)))


def injection(setting: Setting) -> Site:
    """A well injects a slug at a rate that changes, and probes around it watch."""
    rates = setting.rates((0.0, math.pi), (setting.uniform(0.3, 0.7), setting.uniform(4, 7)))
    well = Well("inject", CENTRE, rates, setting.feed((0.0, 1.0), (setting.between(0.15, 0.8), 0)))
    angles = [setting.uniform(0, 2 * math.pi) for _ in range(3)]
    probes = tuple(
        setting.point(radius * math.cos(angle), radius * math.sin(angle))
        for radius, angle in zip((0.5, 0.75, 1.0), angles, strict=True)
    )
    return _radial_site(setting, setting.passage + 0.3, well, probes)


def push_pull(setting: Setting) -> Site:
    """A well injects a tracer, chases it with clean water and pumps it back at two rates."""
    first, second = -math.pi * setting.uniform(0.6, 1.0), -math.pi * setting.uniform(1.1, 1.6)
    rates = setting.rates((0.0, math.pi), (1.0, first), (setting.uniform(1.5, 2.0), second))
    well = Well("test", CENTRE, rates, setting.feed((0.0, 1.0), (setting.uniform(0.2, 0.5), 0.0)))
    return _radial_site(setting, 4.0, well, ())


def pumped_spill(setting: Setting) -> Site:
    """A well downstream of a spill raises its rate, in flow along an axis."""
    setting.align_flow()
    width = setting.between(0.2, 0.7)
    rates = setting.rates((0.0, -width), (setting.uniform(0.4, 0.8), -2 * width))
    return setting.site(
        setting.passage,
        room=0.5,
        zones=(_spill(setting, setting.box(CENTRE, 0.12, 0.35)),),
        wells=(Well("supply", setting.point(1.0, setting.either_sign(0.0, 0.15)), rates),),
        probes=(setting.point(0.65, setting.either_sign(0.3, 1.0) * setting.spread),),
    )


def well_field(setting: Setting) -> Site:
    """Three wells pump downstream of a lasting source, and one of them cuts its rate."""
    left, right, last = (-setting.between(0.08, 0.3) for _ in range(3))
    offset = setting.uniform(0.6, 1.2) * setting.spread
    cut = setting.rates((0.0, left), (setting.uniform(0.9, 1.3), 0.3 * left))
    wells = (
        Well("left", setting.point(0.6, offset), cut),
        Well("right", setting.point(0.75, -offset), setting.rates((0.0, right))),
        Well("last", setting.point(1.0, setting.either_sign(0, 0.05)), setting.rates((0.0, last))),
    )
    zones = (_source(setting, setting.box(CENTRE, 0.05, 0.25)),)
    return setting.site(setting.passage + 0.3, room=0.5, zones=zones, wells=wells)


def doublet(setting: Setting) -> Site:
    """A tracer test between two wells whose line crosses a weaker regional flow."""
    width, angle = setting.between(2, 6), setting.either_sign(0.2, 1.0)
    arrival = 1 / (1 + 3 * width / math.pi)
    feed = setting.feed((0.0, 1.0), (setting.uniform(0.3, 1.0) * arrival, 0.0))
    pump = setting.point(math.cos(angle), math.sin(angle))
    wells = (
        Well("inject", CENTRE, setting.rates((0.0, width * setting.uniform(0.5, 1.0))), feed),
        Well("pump", pump, setting.rates((0.0, -width))),
    )
    return setting.site(4 * arrival, room=1.5, wells=wells)


def tight_lens(setting: Setting) -> Site:
    """The plume of a lasting source passes round a tight lens."""
    zones = (_source(setting, setting.box(CENTRE, 0.08, 0.2)),)
    return _lens_site(setting, setting.between(1e-3, 0.05), zones=zones, probes=_behind(setting))


def open_lens(setting: Setting) -> Site:
    """A spill is drawn through an open lens."""
    zones = (_spill(setting, setting.box(CENTRE, 0.08, 0.2)),)
    return _lens_site(setting, setting.between(10, 100), zones=zones, probes=_behind(setting))


def lens_between_wells(setting: Setting) -> Site:
    """An injected slug passes round a tight lens to a pumping well."""
    feed = setting.feed((0.0, 1.0), (setting.uniform(0.3, 0.7), 0.0))
    pumping = setting.rates((0.0, -setting.between(0.5, 1.5)))
    wells = (
        Well("inject", CENTRE, setting.rates((0.0, setting.between(0.05, 0.3))), feed),
        Well("pump", setting.point(1.0, setting.either_sign(0.0, 0.1)), pumping),
    )
    return _lens_site(setting, setting.between(1e-3, 0.05), wells=wells)


def leak_in_3d(setting: Setting) -> Site:
    """A steady source at a point between the floor and the roof."""
    depth = setting.uniform(0.3, 0.6) * setting.depth
    at, height = setting.point(0, 0, depth), setting.vertical_ratio / setting.peclet
    wells = (setting.leak("leak", at, (0.0, 1.0), height=height),)
    return setting.site(setting.passage, wells=wells, probes=_probes(setting, depth=depth))


def screen_in_3d(setting: Setting) -> Site:
    """A short screen releases a slug into flow along an axis."""
    setting.align_flow()
    depth, height = (
        setting.depth * setting.uniform(0.3, 0.6),
        setting.depth * setting.uniform(0.1, 0.3),
    )
    stops = setting.uniform(0.3, 0.8)
    well = setting.leak("screen", CENTRE, (0.0, 1.0), (stops, 0.0), height=height)
    screen = setting.height(depth + height / 2), setting.height(depth - height / 2)
    wells = (replace(well, screen=screen),)
    return setting.site(setting.passage + stops, wells=wells, probes=_probes(setting, depth=depth))


def source_in_3d(setting: Setting) -> Site:
    """A lasting release from a small box under the roof."""
    bottom = setting.uniform(0.05, 0.2) * setting.depth
    box = _between_depths(setting, setting.box(CENTRE, 0.04, 0.15), 0.0, bottom)
    return _zone_site(setting, _source(setting, box), depth=bottom)


def spill_in_3d(setting: Setting) -> Site:
    """An initial concentration in a large box between the floor and the roof."""
    top, bottom = (setting.depth * setting.uniform(low, low + 0.2) for low in (0.1, 0.45))
    box = _between_depths(setting, setting.box(CENTRE, 0.25, 0.7), top, bottom)
    return _zone_site(setting, _spill(setting, box), depth=(top + bottom) / 2)


def _source(setting: Setting, box: Box) -> Zone:
    return Zone(box, source=rounded(setting.concentration / setting.travel_time))


def _spill(setting: Setting, box: Box) -> Zone:
    return Zone(box, initial=rounded(setting.concentration))


def _between_depths(setting: Setting, rectangle: Box, top: float, bottom: float) -> Box:
    return Box((*rectangle.lower, setting.height(bottom)), (*rectangle.upper, setting.height(top)))


def _probes(
    setting: Setting, start: float = 0.0, half_width: float = 0.0, depth: float | None = None
) -> tuple[Point, ...]:
    """A near and a far probe in the core of a plume, and one on its flank."""
    flank = half_width + setting.uniform(0.7, 1.3) * setting.spread
    distances = (setting.uniform(0.5, 0.65), 1.0, setting.uniform(0.7, 0.95))
    offsets = (
        setting.either_sign(0.0, 0.4) * setting.spread,
        setting.either_sign(0.0, 0.4) * setting.spread,
        math.copysign(flank, setting.uniform(-1, 1)),
    )
    depths = [None, None, None]
    if depth is not None:
        depths = [
            depth + setting.uniform(0, most) * setting.vertical_spread for most in (0.3, 1, 0.6)
        ]
    return tuple(
        setting.point(start + distance, offset, below)
        for distance, offset, below in zip(distances, offsets, depths, strict=True)
    )


def _behind(setting: Setting) -> tuple[Point, ...]:
    """Three probes across the plume, behind a lens."""
    flank = setting.uniform(0.7, 1.2) * setting.spread
    return setting.point(0.85, flank), setting.point(1.0, 0.0), setting.point(0.9, -flank)


def _zone_site(setting: Setting, zone: Zone, depth: float | None = None) -> Site:
    """A site whose probes are measured from the zone's downstream corner."""
    half = np.array(zone.box.upper[:2]) / setting.length
    along, across = half @ abs(setting.direction), half @ abs(setting.direction[::-1])
    probes = _probes(setting, along, 0.7 * across, depth)
    return setting.site(setting.passage + 2 * along, zones=(zone,), probes=probes)


def _lens_site(setting: Setting, contrast: float, **parts: tuple) -> Site:
    """A site with a lens halfway from the source to the watched points."""
    box = setting.box(setting.point(0.5, setting.either_sign(0.02, 0.1)), 0.18, 0.36)
    site = setting.site(setting.passage + 0.4, room=0.5, **parts)
    return replace(site, lenses=(Lens(box, rounded(contrast * site.conductivity)),))


def _radial_site(setting: Setting, duration: float, well: Well, probes: tuple[Point, ...]) -> Site:
    """A site with no regional flow.

    A square's sides disturb radial flow by the fourth power of the radius over their distance.
    """
    half = rounded(setting.uniform(8, 12) * setting.length)
    site = setting.site(duration, wells=(well,), probes=probes)
    return replace(site, regional_flux=(0.0, 0.0), domain=Box((-half, -half), (half, half)))


class Kind(NamedTuple):
    """A way to lay out a site, and where its true curves come from."""

    layout: Callable[[Setting], Site]
    answer: Literal["exact", "radial", "stored"]
    dimension: int = 2
    largest_peclet: float = 100.0


KINDS = (
    Kind(leak, "exact"),
    Kind(leak_along_an_axis, "exact"),
    Kind(leak_in_steps, "exact"),
    Kind(several_leaks, "exact"),
    Kind(small_source, "exact"),
    Kind(large_source, "exact"),
    Kind(small_spill, "exact"),
    Kind(large_spill, "exact"),
    Kind(injection, "radial"),
    Kind(push_pull, "radial", largest_peclet=50.0),
    Kind(pumped_spill, "stored", largest_peclet=60.0),
    Kind(well_field, "stored", largest_peclet=60.0),
    Kind(doublet, "stored", largest_peclet=60.0),
    Kind(tight_lens, "stored", largest_peclet=60.0),
    Kind(open_lens, "stored", largest_peclet=60.0),
    Kind(lens_between_wells, "stored", largest_peclet=60.0),
    Kind(leak_in_3d, "exact", dimension=3, largest_peclet=40.0),
    Kind(screen_in_3d, "exact", dimension=3, largest_peclet=40.0),
    Kind(source_in_3d, "exact", dimension=3, largest_peclet=40.0),
    Kind(spill_in_3d, "exact", dimension=3, largest_peclet=40.0),
)
