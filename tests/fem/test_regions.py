"""Regions with their own materials, and Bear's dispersion tensor."""

import cProfile
import pstats
from dataclasses import replace

import numpy as np
import pytest

import transport_fem as tf

pytestmark = pytest.mark.verification

ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
MESHES = {
    "interval": tf.interval(1.0, 20),
    "quadrilateral": tf.rectangle([1, 1], [10, 2]),
    "triangle": tf.rectangle([1, 1], [10, 2], cell="triangle"),
}
CASES = pytest.mark.parametrize(
    ("shape", "degree"), [(shape, degree) for shape in MESHES for degree in (1, 2)]
)


def layered(shape, degree, boundaries, speed, end):
    """A Langmuir bed whose last 0.6 is a Freundlich one, with four times the dispersion."""
    velocity = [speed, 0.0][: MESHES[shape].dimension]
    bed = tf.Sorption(porosity=0.5, velocity=velocity, dispersion=0.1, isotherm=tf.Langmuir(2, 1))
    own = {"porosity": 0.25, "solid_density": 2.0, "isotherm": tf.Freundlich(0.5, 0.7)}
    return tf.solve(
        bed, MESHES[shape], boundaries, end=end, space=tf.Space(degree=degree),
        regions={"fine": tf.Region(where="x > 0.4", dispersion=0.4, **own)},
        output=tf.Output(samples=4001),
    )  # fmt: skip


@pytest.mark.long_after(1)
@CASES
def test_the_retained_mass_is_that_of_the_layers(shape, degree):
    result = layered(shape, degree, ENDS, 1.0, 20.0)
    held = 0.4 * (0.5 + 0.5 * 1.0) + 0.6 * (0.25 + 2.0 * 0.75 * 0.5)
    assert np.trapezoid(1 - result.outlet[:, 0], result.t) == pytest.approx(held, rel=1e-3)
    assert result.budgets["C"].final == pytest.approx(held, rel=1e-6)
    assert result.mass_error < 1e-10


@pytest.mark.long_after(1)
@CASES
def test_concentration_and_flux_are_continuous(shape, degree):
    x, C = layered(shape, degree, {"left": tf.Value(2), "right": tf.Value(1)}, 0.0, 200).profile()
    resistances = 0.4 / 0.1, 0.6 / 0.4
    between = 1 + resistances[1] / sum(resistances)
    assert C[:, 0] == pytest.approx(np.interp(x[:, 0], [0, 0.4, 1], [2, between, 1]), abs=1e-4)


def test_the_later_of_two_overlapping_regions_holds():
    regions = {
        "a": tf.Region(where="x > 0.2", porosity=0.3),
        "b": tf.Region(where="x > 0.7", porosity=0.1),
    }
    bed = tf.Sorption(porosity=0.5, velocity=1.0, initial=1.0)
    result = tf.solve(bed, MESHES["interval"], ENDS, end=0.1, regions=regions)
    assert result.budgets["C"].initial == pytest.approx(0.2 * 0.5 + 0.5 * 0.3 + 0.3 * 0.1)


@pytest.mark.long
def test_an_oblique_plume_spreads_by_bears_tensor():
    """A Gaussian's variance grows by 2 D t / S' along and across the flow, D = dispersivity |u|."""
    u, lengths, molecular, storage, end = np.array([0.24, 0.18]), [0.02, 0.002], 1e-4, 0.75, 1.0
    bed = tf.Sorption(
        porosity=0.5, isotherm=tf.Linear(0.5), velocity=u, dispersion=molecular,
        dispersivity=lengths, initial="exp(-((x - 0.5)^2 + (y - 0.5)^2)/0.02)",
    )  # fmt: skip
    mesh, space = tf.rectangle([1.6, 1.5], 14), tf.Space(degree=4)
    points, C = tf.solve(bed, mesh, {"all": tf.Inflow(0.0)}, end=end, space=space).profile()
    speed = np.linalg.norm(u)
    variances = 0.01 + 2 * (molecular + speed * np.array(lengths)) * end / storage
    offsets = (points - 0.5 - u * end / storage) @ np.array([u, [-u[1], u[0]]]).T / speed
    exact = 0.01 / np.sqrt(variances.prod()) * np.exp(-(offsets**2 / variances).sum(axis=1) / 2)
    assert abs(C[:, 0] - exact).max() < 1e-3


def striped(layers, isotherm, /, **model):
    """A column whose layers differ in every number, and what it holds at C = 1."""
    regions, held = {}, 0.0
    for k in range(layers):
        porosity, own = 0.3 + 0.4 * k / layers, isotherm(1 + np.sin(k) ** 2)
        regions[f"layer {k}"] = tf.Region(
            where=f"x > {k / layers}", porosity=porosity, isotherm=own, dispersion=0.2 + k / layers
        )
        held += (porosity + (1 - porosity) * own.sorbed(1.0)) / layers
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.1, **model)
    return tf.Problem(bed, tf.interval(1.0, 120), ENDS, tf.Time(60.0), regions=regions), held


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("isotherm", "model"),
    [
        (lambda a: tf.Langmuir(a, 3 - a), {}),
        (lambda a: tf.Freundlich(a, a / 3), {}),
        (lambda a: tf.Linear(a) if a > 1.5 else tf.Sips(a, 2.0, a), {"kinetics": tf.Kinetics(5.0)}),
    ],
)
def test_many_layers_each_hold_their_own_amount(isotherm, model):
    problem, held = striped(60, isotherm, isotherm=tf.Linear(1.0), **model)
    result = tf.run(problem)
    assert result.budgets["C"].final == pytest.approx(held, rel=1e-5)
    assert result.mass_error < 1e-10


@pytest.mark.long
def test_many_layers_in_a_weak_form():
    problem, held = striped(60, lambda a: tf.Langmuir(a, 3 - a))
    result = tf.run(replace(problem, time=tf.Time(60.0, "backward-euler", 1.0)))
    assert result.budgets["C"].final == pytest.approx(held, rel=1e-6)


@pytest.mark.long
def test_the_work_grows_no_faster_than_the_regions():
    def calls(layers):
        problem = striped(layers, lambda a: tf.Langmuir(a, 3 - a))[0]
        profile = cProfile.Profile()
        profile.runcall(tf.run, replace(problem, time=tf.Time(0.05, step=0.01)))
        return pstats.Stats(profile).total_calls

    _, few, many = map(calls, (15, 30, 120))
    assert many < 4 * few
