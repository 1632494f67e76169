"""Exact curves of a linear rig, from the transfer functions of its parts in the volume passed."""

import numpy as np

import transport_fem as tf

UNITS = tf.Units(length="cm", time="min", concentration="g/L", volume="mL")
LENGTH, AREA, POROSITY, COEFFICIENT, DISPERSIVITY = 4.0, 0.25, 0.5, 2.0, 0.05
CV, PECLET = LENGTH * AREA, LENGTH / DISPERSIVITY
HELD = CV * (POROSITY + (1 - POROSITY) * COEFFICIENT)
"""What the column holds at a concentration of 1, and so its retention volume."""
COLUMN = tf.Column(LENGTH, np.sqrt(4 * AREA / np.pi))


def rig(phases, cells=16, tolerance=1e-7, model=None, **parts):
    """A linear column whose dispersion is all by its flow, so that only the volume counts."""
    words = {"porosity": POROSITY, "dispersivity": DISPERSIVITY, "isotherm": tf.Linear(COEFFICIENT)}
    given = {"units": UNITS, "column": COLUMN, "phases": phases}
    if cells:
        given |= {"mesh": tf.interval(cells=cells), "space": tf.Space(degree=4)}
        given |= {"time": tf.Time(tolerance=tolerance), "output": tf.Output(estimate=False)}
    return tf.Problem(tf.Sorption(**words | (model or {})), **given | parts)


def dispersed(volume=HELD, peclet=PECLET):
    """A column or a tube, with Danckwerts' conditions."""

    def transfer(s):
        a = np.sqrt(1 + 4 * s * volume / peclet)
        return (
            4 * a * np.exp(peclet * (1 - a) / 2)
            / ((1 + a) ** 2 - (1 - a) ** 2 * np.exp(-a * peclet))
        )  # fmt: skip

    return transfer


def variance(volume=HELD, peclet=PECLET):
    """That of the same."""
    return volume**2 * (2 / peclet - 2 * -np.expm1(-peclet) / peclet**2)


def mixer(volume):
    return lambda s: 1 / (1 + s * volume)


def delay(volume):
    return lambda s: np.exp(-s * volume)


def response(volumes, *parts, order=1, terms=3000):
    """To a unit step, or with order 2 to a unit slope: a Fourier series along Bromwich's line."""
    volumes = np.atleast_1d(volumes)
    period = 4 * max(volumes.max(), HELD)
    s = (24 + 2j * np.pi * np.arange(terms)) / period
    weights = np.prod([part(s) for part in parts], axis=0) / s**order
    weights[0] /= 2
    series = 2 / period * (np.exp(np.outer(volumes, s)) @ weights).real
    return np.where(volumes > 0, series, 0.0)


def pulse(volumes, width, *parts):
    return response(volumes, *parts) - response(volumes - width, *parts)
