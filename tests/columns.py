"""Seeded everyday columns, with outlet curves that owe nothing to the product.

Linear ones come from their transfer function, and the others from a finite-volume solver of this
file's own. Inside, lengths are over the column's, times over length / velocity, and concentrations
over the feed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline, PchipInterpolator

import transport_fem as tf

KINDS = ("linear", "kinetic", "langmuir", "freundlich")


@dataclass(frozen=True)
class Column:
    kind: str
    peclet: float
    water: float
    sorbed: float
    """What the solid holds at the feed, per volume."""
    shape: float
    """The kinetic rate, the affinity or the exponent."""
    load: float
    """How long the feed lasts."""
    length: float = 1.0
    velocity: float = 1.0
    feed: float = 1.0

    @property
    def end(self):
        """A time by which the peak or the front has passed."""
        w, k, slope = self.water, self.sorbed, self.sorbed
        if self.kind == "langmuir":
            slope = k * (1 + self.shape) if np.isfinite(self.load) else k
        if self.kind == "freundlich":
            height = min(self.load / (k * (1 - self.shape)), 1) ** (1 / self.shape)
            slope = k * height ** (self.shape - 1)
        return 2 * (w + slope) + (self.load if np.isfinite(self.load) else 0)

    def problem(self, cells=None, **tables):
        """The column in its own units."""
        time, q = self.length / self.velocity, self.sorbed / (1 - self.water)
        isotherm = tf.Linear(q)
        if self.kind == "langmuir":
            isotherm = tf.Langmuir(self.feed * q * (1 + 1 / self.shape), self.shape / self.feed)
        if self.kind == "freundlich":
            isotherm = tf.Freundlich(q * self.feed ** (1 - self.shape), self.shape)
        bed = tf.Sorption(
            porosity=self.water,
            velocity=self.velocity,
            dispersion=self.velocity * self.length / self.peclet,
            isotherm=isotherm,
            kinetics=tf.Kinetics(self.shape / time) if self.kind == "kinetic" else None,
        )
        steps = [[0.0, self.feed], *[[self.load * time, 0.0]] * bool(np.isfinite(self.load))]
        ends = {"left": tf.Inflow(steps=steps), "right": tf.Outflow()}
        mesh = tf.interval(self.length, cells)
        return tf.Problem(bed, mesh, ends, tf.Time(self.end * time), **tables)

    def truth(self, fineness=1):
        """Times and the outlet at them, in the column's own units."""
        linear = self.kind in ("linear", "kinetic")
        t, C = _by_transform(self) if linear else _by_volumes(self, fineness)
        return t * self.length / self.velocity, C * self.feed


def column(number):
    """The column of a number. One in five is loaded in full."""
    random, kind = np.random.default_rng([14, number]), KINDS[number % len(KINDS)]

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    peclet, water = between(30, 1e4), random.uniform(0.3, 0.8)
    sorbed = water * between(0.3, 30)
    shapes = {
        "kinetic": between(3, 3000) / sorbed,
        "langmuir": between(0.1, 20),
        "freundlich": random.uniform(0.55, 0.95),
    }
    load = np.inf if number % 5 == 4 else (water + sorbed) * between(3e-4, 2)
    units = between(1e-3, 1e3), between(1e-6, 1e2), between(1e-9, 1e3)
    return Column(kind, peclet, water, sorbed, shapes.get(kind, 0.0), load, *units)


def error(truth, t, C):
    """The worst deviation of a curve from the truth, over the true peak."""
    with np.errstate(all="ignore"):
        return abs(C - PchipInterpolator(*truth)(t)).max() / truth[1].max()


def _by_transform(column, count=2**17):
    """The Fourier series along a line to the right of all poles."""
    period = 4 * column.end
    shift = 24 / period
    s = shift + 2j * np.pi * np.arange(count // 2 + 1) / period
    lag = 1 + s / column.shape if column.kind == "kinetic" else 1
    a = np.sqrt(1 + 4 * s * (column.water + column.sorbed / lag) / column.peclet)
    passed = 4 * a * np.exp(column.peclet * (1 - a) / 2)
    passed /= (1 + a) ** 2 - (1 - a) ** 2 * np.exp(-a * column.peclet)
    fed = -np.expm1(-s * column.load) if np.isfinite(column.load) else 1
    t = np.arange(count // 4 + 1) * period / count
    return t, np.fft.irfft(passed * fed / s)[: len(t)] * count / period * np.exp(shift * t)


def _by_volumes(column, fineness):
    """Richardson's extrapolation from two meshes."""
    coarse, (t, fine) = (_outlet(column, k * fineness) for k in (1, 2))
    return t, fine + (fine - CubicSpline(*coarse)(t)) / 3


def _outlet(column, fineness):
    """Central differences on nodes that crowd towards the ends, and LSODA."""
    peclet, x = column.peclet, np.linspace(0, 1, 2_000_001)
    density = max(peclet / 3, 400) + 60 / (1 - x + 1 / peclet) + 15 / (x + 1 / peclet)
    count = np.append(0, np.cumsum(density[1:] + density[:-1])) * x[1] / 2
    h = np.diff(np.interp(np.linspace(0, count[-1], fineness * round(count[-1]) + 1), count, x))
    volumes, concentration = np.convolve(h, [0.5, 0.5]), _inverse(column)
    behind, ahead = 0.5 + 1 / (peclet * h), 0.5 - 1 / (peclet * h)
    stored, start, curve = np.zeros(len(volumes)), 0.0, [(0.0, 0.0)]
    for feed, end in ((1.0, min(column.load, column.end)), (0.0, column.end)):

        def rate(_, s, feed=feed):
            C = concentration(s)
            return (
                -np.diff(np.concatenate([[feed], behind * C[:-1] + ahead * C[1:], C[-1:]]))
                / volumes
            )

        if end > start:
            floor = 1e-9 * min(column.load, column.water + column.sorbed)
            limits = {"rtol": 1e-8, "atol": floor, "max_step": column.end / 4000}
            solver = LSODA(rate, start, stored, end, lband=1, uband=1, **limits)
            while solver.status == "running":
                assert solver.step() is None
                curve.append((solver.t, concentration(solver.y[-1:])[0]))
            stored, start = solver.y, end
    return np.transpose(curve)


def _inverse(column):
    """The concentration at a stored amount."""
    w, k, b = column.water, column.sorbed, column.shape
    if column.kind == "langmuir":

        def root(s):
            linear = w + k * (1 + b) - b * s
            return 2 * s / (linear + np.sqrt(linear**2 + 4 * w * b * s))

        return root
    logs = np.linspace(-90, 2, 400_001)
    of_stored = np.log(w * np.exp(logs) + k * np.exp(b * logs))
    return lambda s: np.copysign(np.exp(np.interp(np.log(abs(s) + 1e-300), of_stored, logs)), s)
