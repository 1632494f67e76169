"""Exact curves in uniform horizontal flow, in an aquifer with no sides.

A unit of mass that was released at a point is, at the age a, a normal distribution with the mean
v a and the covariance 2 D a, times exp(-decay a). Here v and D are the Darcy velocity and the
dispersion tensor over the capacity. Zones and screens are integrals of that over space, a lasting
release is its integral over the age, and the floor and the roof of a 3D aquifer are mirrors.
A well is taken to add mass and no water.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, owens_t

from .curves import Curves
from .sites import Box, Point, Schedule, Site, Well

MIRRORS = range(-12, 13)


def exact_curves(site: Site, samples: int = 4001) -> Curves:
    """The curves at the probes. Their doubt is that of the quadrature and of the wells' water."""
    t = np.linspace(0, site.end, samples)
    values = np.transpose([_probe_curve(site, probe, t) for probe in site.probes])
    coarse = np.transpose([_probe_curve(site, probe, t[::2]) for probe in site.probes])
    quadrature = Curves(site, t, values).errors(t[::2], coarse).max()
    water = sum(_effect_of_water(site, well) for well in site.wells)
    return Curves(site, t, values, float(quadrature + water))


def _probe_curve(site: Site, probe: Point, t: np.ndarray) -> np.ndarray:
    ages = np.maximum(t, 1e-12 * site.end)
    survival, curve = np.exp(-site.decay * ages), np.zeros(len(t))
    for zone in site.zones:
        response = survival * _of_box(site, zone.box, probe, ages)
        curve += zone.initial * response
        curve += _of_release(t, response, ((0.0, zone.source / site.capacity),))
    for well in site.wells:
        ((_, rate),) = well.rates
        response = survival * _of_well(site, well, probe, ages)
        curve += rate / site.capacity * _of_release(t, response, well.feed)
    return curve


def _of_release(t: np.ndarray, response: np.ndarray, strengths: Schedule) -> np.ndarray:
    """The convolution of the response to an impulse with a strength that changes in steps."""
    step_response = CubicSpline(t, response).antiderivative()
    curve, earlier = np.zeros(len(t)), 0.0
    for start, strength in strengths:
        curve += (strength - earlier) * step_response(np.maximum(t - start, 0.0))
        earlier = strength
    return curve


def _horizontal_spread(site: Site, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The drift and the standard deviation along x and y, as (2, ages), and their correlation."""
    velocity = np.divide(site.regional_flux, site.capacity)
    speed, (along, across) = np.hypot(*velocity), site.dispersivity[:2]
    tensor = across * speed * np.eye(2) + (along - across) * np.outer(velocity, velocity) / speed
    deviation = np.sqrt(2 * np.outer(np.diag(tensor), ages))
    return np.outer(velocity, ages), deviation, tensor[0, 1] / np.sqrt(np.diag(tensor).prod())


def _of_well(site: Site, well: Well, probe: Point, ages: np.ndarray) -> np.ndarray:
    """The mass per volume at a probe, after a well released a unit of mass."""
    drift, deviation, correlation = _horizontal_spread(site, ages)
    x, y = (np.subtract(probe[:2], well.at[:2])[:, None] - drift) / deviation
    unexplained = 1 - correlation**2
    density = np.exp(-(x**2 - 2 * correlation * x * y + y**2) / (2 * unexplained))
    density /= 2 * np.pi * np.sqrt(unexplained) * deviation.prod(axis=0)
    if site.dimension == 2:
        return density / site.thickness
    # A point is a screen of next to no length.
    half = 1e-5 * site.dispersivity[2]
    low, high = well.screen or (well.at[2] - half, well.at[2] + half)
    return density * _of_layer(site, low, high, probe[2], ages) / (high - low)


def _of_box(site: Site, box: Box, probe: Point, ages: np.ndarray) -> np.ndarray:
    """The concentration at a probe, after a box was filled with a concentration of 1."""
    drift, deviation, correlation = _horizontal_spread(site, ages)
    (west, south), (east, north) = (
        (np.subtract(corner[:2], probe[:2])[:, None] + drift) / deviation
        for corner in (box.lower, box.upper)
    )
    share = (
        _bivariate_normal(east, north, correlation)
        - _bivariate_normal(west, north, correlation)
        - _bivariate_normal(east, south, correlation)
        + _bivariate_normal(west, south, correlation)
    )
    if site.dimension == 2:
        return share
    return share * _of_layer(site, box.lower[2], box.upper[2], probe[2], ages)


def _of_layer(site: Site, low: float, high: float, z: float, ages: np.ndarray) -> np.ndarray:
    """The concentration at a height, after a layer between floor and roof was filled with 1."""
    speed = np.hypot(*site.regional_flux) / site.capacity
    deviation = np.sqrt(2 * site.dispersivity[2] * speed * ages)
    floor, roof = site.domain.lower[2], site.domain.upper[2]
    images = [image + 2 * k * (roof - floor) for k in MIRRORS for image in (z, 2 * floor - z)]
    heights = np.array(images)[:, None]
    return (ndtr((high - heights) / deviation) - ndtr((low - heights) / deviation)).sum(axis=0)


def _bivariate_normal(x: np.ndarray, y: np.ndarray, correlation: float) -> np.ndarray:
    """The distribution function of two standard normal variables, by Owen's formula of 1956."""
    x, y = (np.where(value == 0, 1e-100, value) for value in (x, y))
    root = np.sqrt(1 - correlation**2)
    wedges = owens_t(x, (y / x - correlation) / root) + owens_t(y, (x / y - correlation) / root)
    return (ndtr(x) + ndtr(y) - (x * y < 0)) / 2 - wedges


def _effect_of_water(site: Site, well: Well) -> float:
    """Roughly what the neglect of a well's water costs, over a peak.

    It is the well's rate over the regional flow through a strip as wide as the geometric mean of
    the two dispersivities.
    """
    height = site.thickness
    if site.dimension == 3:
        height = well.screen[1] - well.screen[0] if well.screen else site.dispersivity[2]
    width = np.sqrt(site.dispersivity[0] * site.dispersivity[1])
    return well.rates[0][1] / (np.hypot(*site.regional_flux) * width * height)
