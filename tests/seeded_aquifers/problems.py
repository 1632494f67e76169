"""A site as a problem for the product, with no numerical setting."""

import numpy as np

import transport_fem as tf

from .sites import Box, Schedule, Site, Well

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
SOLID_DENSITY = 2.65


def problem_of(site: Site) -> tf.Problem:
    """The problem that a user would state for a site."""
    size = np.subtract(site.domain.upper, site.domain.lower).tolist()
    origin = list(site.domain.lower)
    if site.dimension == 3:
        mesh = tf.box(size, origin=origin)
    else:
        mesh = tf.rectangle(size, origin=origin, thickness=site.thickness)
    return tf.Problem(
        _model(site),
        mesh,
        _boundaries(site),
        tf.Time(site.end),
        _regions(site),
        tf.Flow(site.conductivity, recharge=site.recharge or None),
        output=tf.Output(probes=[list(probe) for probe in site.probes]),
        wells={well.name: _well(well) for well in site.wells},
    )


def _model(site: Site) -> tf.Sorption:
    coefficient = (site.capacity - site.porosity) / (SOLID_DENSITY * (1 - site.porosity))
    sorption = {}
    if coefficient:
        sorption = {
            "solid_density": SOLID_DENSITY,
            "isotherm": tf.Linear(coefficient),
            "sorbed_decay": site.decay,
        }
    return tf.Sorption(
        porosity=site.porosity, dispersivity=list(site.dispersivity), decay=site.decay, **sorption
    )


def _boundaries(site: Site) -> dict[str, tf.Inflow | tf.Wall]:
    slopes = [-flux / site.conductivity for flux in site.regional_flux]
    terms = [f"{slope!r}*{axis}" for slope, axis in zip(slopes, "xy", strict=True) if slope]
    walls = {side: tf.Wall() for axis in site.closed_axes for side in SIDES[axis]}
    return walls | {"all": tf.Inflow(0.0, pressure=" + ".join(terms) or 0.0)}


def _regions(site: Site) -> dict[str, tf.Region]:
    regions = {}
    for number, lens in enumerate(site.lenses, 1):
        regions[f"lens{number}"] = tf.Region(where=_where(lens.box), permeability=lens.conductivity)
    for number, zone in enumerate(site.zones, 1):
        regions[f"zone{number}"] = tf.Region(
            where=_where(zone.box), initial=zone.initial or None, source=zone.source or None
        )
    return regions


def _where(box: Box) -> str:
    limits = zip(box.lower, "xyz", box.upper, strict=False)
    return " and ".join(f"{low!r} < {axis} < {high!r}" for low, axis, high in limits)


def _well(well: Well) -> tf.Well:
    rate = _number_or_rows(well.rates)
    screen = list(well.screen) if well.screen else None
    feed = _number_or_rows(well.feed) if well.feed else None
    if isinstance(feed, list):
        return tf.Well(list(well.at), rate, steps=feed, screen=screen)
    return tf.Well(list(well.at), rate, feed, screen=screen)


def _number_or_rows(schedule: Schedule) -> float | list[list[float]]:
    start, value = schedule[0]
    if len(schedule) == 1 and start == 0:
        return value
    return [list(row) for row in schedule]
