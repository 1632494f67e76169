"""Kinetics, decay and several species, against Laplace transforms and ordinary equations."""

from dataclasses import replace

import numpy as np
import pytest
from exact import case as example
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import python

import transport_fem as tf

pytestmark = pytest.mark.verification

COLUMN = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
MESHES = [tf.interval(1.0, 20), tf.rectangle(1.0, [20, 2]), tf.box(1.0, [20, 1, 1])]


def linear_outlet(t, fraction, rate, decay, sorbed_decay, w=0.4, k=1.2, u=1.0, D=0.05):
    """The outlet of a unit column with a linear isotherm, by Talbot's inversion."""
    angles = (np.arange(32) + 0.5) * 2 * np.pi / 32 - np.pi
    contour = 0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles
    tangent = (
        0.5017 / np.tan(0.6407 * angles)
        - 0.5017 * 0.6407 * angles / np.sin(0.6407 * angles) ** 2
        + 0.2645j
    )
    p = 32 * contour / t[:, None]
    solid = k * (fraction + (1 - fraction) * rate / (p + rate + sorbed_decay))
    a = np.sqrt(1 + 4 * D * (w * (p + decay) + solid * (p + sorbed_decay)) / u**2)
    transfer = 4 * a * np.exp(u / D * (1 - a) / 2)
    transfer /= (1 + a) ** 2 - (1 - a) ** 2 * np.exp(-a * u / D)
    return (np.exp(p * t[:, None]) * transfer / p * tangent).sum(axis=1).imag / t


def two_site_problem(mesh, fraction=0.3, rate=0.7, decay=0.2, sorbed_decay=0.1):
    bed = tf.Sorption(
        porosity=0.4,
        velocity=[1.0, 0.0, 0.0][: mesh.dimension],
        dispersion=0.05,
        isotherm=tf.Linear(2.0),
        kinetics=tf.Kinetics(rate, fraction),
        decay=decay,
        sorbed_decay=sorbed_decay,
    )
    return tf.Problem(bed, mesh, COLUMN, tf.Time(6.0, tolerance=1e-6), output=tf.Output(samples=25))


@pytest.mark.parametrize(
    "numbers",
    [(0.3, 0.7, 0.2, 0.1), (0.0, 5.0, 0.0, 0.0), (1.0, 1.0, 0.5, 0.0), (0.2, 1e7, 0, 0.3)],
)
def test_two_sites_and_decay_match_the_laplace_solution(numbers):
    result = tf.run(replace(two_site_problem(MESHES[0], *numbers), space=tf.Space(degree=4)))
    np.testing.assert_allclose(
        result.outlet[1:, 0], linear_outlet(result.t[1:], *numbers), atol=1e-5
    )
    assert result.mass_error < 1e-10


@pytest.mark.long_after(2)
@pytest.mark.parametrize("mesh", MESHES, ids=["1D", "2D", "3D"])
def test_bounded_kinetics_in_every_dimension(mesh):
    result = tf.run(two_site_problem(mesh))
    exact = linear_outlet(result.t[1:], 0.3, 0.7, 0.2, 0.1)
    np.testing.assert_allclose(result.outlet[1:, 0], exact, atol=3e-3)
    assert result.min == 0 and result.mass_error < 1e-10


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "isotherm", [tf.Langmuir(3.0, 5.0), tf.Freundlich(2.0, 0.4), tf.Sips(3.0, 2.0, 0.5)]
)
def test_a_batch_follows_its_ordinary_equations(isotherm):
    """A closed bed that starts in equilibrium, with a source and both decays."""
    w, f, rate, decay, sorbed_decay, source = 0.4, 0.3, 2.0, 0.3, 0.2, 0.8

    def q(C):
        return 0.6 * isotherm.sorbed(C)

    def concentration(s):
        return brentq(lambda C: w * C + f * q(C) - s, 0, 100, xtol=1e-14)

    def change(_, y):
        C = concentration(y[0])
        exchange = rate * ((1 - f) * q(C) - y[1])
        lost = decay * w * C + sorbed_decay * f * q(C)
        return [source - exchange - lost, exchange - sorbed_decay * y[1]]

    start = [w * 0.1 + f * q(0.1), (1 - f) * q(0.1)]
    exact = solve_ivp(change, (0, 2), start, rtol=1e-10, atol=1e-12).y[:, -1]
    bed = tf.Sorption(
        porosity=w, velocity=0.0, initial=0.1, source=source, isotherm=isotherm,
        kinetics=tf.Kinetics(rate, f), decay=decay, sorbed_decay=sorbed_decay,
    )  # fmt: skip
    result = tf.solve(bed, tf.interval(1.0, 4), end=2.0, tolerance=1e-7)
    np.testing.assert_allclose(result.profile()[1], concentration(exact[0]), rtol=1e-6)
    assert result.budgets["C"].final == pytest.approx(exact.sum(), rel=1e-6)
    assert result.mass_error < 1e-12


@pytest.mark.parametrize("fraction", [0.0, 0.5])
@pytest.mark.parametrize("left", [tf.Inflow, tf.Value])
@pytest.mark.long
def test_freundlich_kinetics_from_a_clean_bed(fraction, left):
    bed = tf.Sorption(
        porosity=0.4, velocity=1.0, dispersion=1e-3, isotherm=tf.Freundlich(1.0, 0.3),
        kinetics=tf.Kinetics(20.0, fraction), decay=0.05,
    )  # fmt: skip
    pulse = {"left": left(steps=[[0, 1], [1.5, 0]]), "right": tf.Outflow()}
    result = tf.solve(bed, tf.interval(1.0, 40), pulse, end=4.0)
    assert result.min == 0 and 0.9 < result.outlet.max() <= result.max <= 1
    assert result.mass_error < 1e-10


@pytest.mark.parametrize("isotherm", [tf.Freundlich(1.0, 0.3), tf.Langmuir(1.0, 1e6)])
def test_slow_uptake_on_a_steep_isotherm_lets_the_feed_through(isotherm):
    """Just behind the front p is still 0, so that u dC/dx = -rate Q(C)."""
    bed = tf.Sorption(porosity=0.4, velocity=1.0, isotherm=isotherm, kinetics=tf.Kinetics(0.05))
    result = tf.solve(bed, tf.interval(1.0, 60), COLUMN, end=0.6)
    exact = solve_ivp(lambda _, C: -0.05 * 0.6 * isotherm.sorbed(C), (0, 1), [1.0], rtol=1e-9)
    assert result.outlet[-1, 0] == pytest.approx(exact.y[0, -1], abs=2e-3)


def test_fast_decay_ends_at_zero():
    bed = tf.Sorption(porosity=0.4, velocity=0.0, initial=1.0, decay=50.0)
    result = tf.solve(bed, tf.interval(1.0, 4), end=100.0)
    assert result.min >= 0
    assert result.budgets["C"].decayed == pytest.approx(0.4, rel=1e-10)


def test_species_that_do_not_compete_run_as_if_alone():
    def outlet(species, coefficient, exponent, feed, decay):
        isotherm = tf.Freundlich(coefficient, exponent)
        bed = tf.Sorption(
            porosity=0.4,
            velocity=1.0,
            dispersion=0.02,
            species=species,
            isotherm=isotherm,
            decay=decay,
        )
        boundaries = {"left": tf.Inflow(feed), "right": tf.Outflow()}
        return tf.solve(bed, tf.interval(1.0, 30), boundaries, end=3, tolerance=1e-6).outlet / feed

    both = outlet(["A", "B"], [1.0, 20.0], [0.7, 1.2], np.array([1.0, 1e-6]), [0.0, 0.3])
    apart = np.hstack([outlet("A", 1.0, 0.7, 1.0, 0.0), outlet("B", 20.0, 1.2, 1e-6, 0.3)])
    np.testing.assert_allclose(both, apart, atol=5e-4)


def competing(mesh, **keys):
    """Three species on a bed of two sorbents."""
    bed = tf.Sorption(
        porosity=0.4,
        velocity=[1.0, 0.0, 0.0][: mesh.dimension],
        dispersion=2e-3,
        species=["A", "B", "C"],
        isotherm=tf.Langmuir(2.0, [1.0, 3.0, 9.0]),
        **keys,
    )
    other = tf.Region(where="x > 0.5", porosity=0.5, isotherm=tf.Langmuir(1.0, [2.0, 4.0, 50.0]))
    boundaries = {"left": tf.Inflow([1.0, 0.5, 0.25]), "right": tf.Outflow()}
    return tf.Problem(
        bed, mesh, boundaries, tf.Time(12.0, tolerance=1e-3), regions={"other": other}
    )


def assert_saturated(result):
    feed, first, second = np.array([[1.0, 0.5, 0.25], [1.0, 3.0, 9.0], [2.0, 4.0, 50.0]])
    q = [top * b * feed / (1 + b @ feed) for top, b in ((2.0, first), (1.0, second))]
    capacity = (0.4 * feed + 0.6 * q[0] + 0.5 * feed + 0.5 * q[1]) / 2
    np.testing.assert_allclose([b.final for b in result.budgets.values()], capacity, rtol=1e-3)
    assert result.min == 0 and result.mass_error < 1e-10
    # The weakest species is displaced, and leaves above its feed.
    assert result.outlet[:, 0].max() > 1.1


@pytest.mark.long
@pytest.mark.parametrize("kinetics", [None, tf.Kinetics([30.0, 20.0, 10.0], 0.2)])
def test_competing_species_fill_the_bed_to_their_joint_equilibrium(kinetics):
    assert_saturated(tf.run(competing(MESHES[0], kinetics=kinetics)))


def test_displacement_is_never_negative_when_bounded():
    result = tf.run(example("two-component", {"space.degree": 1, "time.tolerance": 1e-4}))
    assert result.min == 0 and result.outlet.min() == 0
    assert all(budget.error < 1e-10 for budget in result.budgets.values())


@pytest.mark.unit
@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"kinetics": tf.Kinetics(1.0)}, "kinetics"),
        ({"decay": 0.1}, "decay"),
        ({"sorbed_decay": 0.1}, "sorbed_decay"),
        ({"species": ["A", "B"]}, "species"),
    ],
)
def test_other_schemes_refuse_by_name(keys, named):
    bed = tf.Sorption(porosity=0.4, velocity=1.0, isotherm=tf.Linear(1.0), **keys)
    with pytest.raises(tf.InputError, match=f"midpoint.*{named}"):
        tf.solve(bed, MESHES[0], COLUMN, end=1.0, scheme="midpoint", step=0.1)


@pytest.mark.mpi
@pytest.mark.long
def test_on_two_ranks():
    python(__file__, ranks=2)


if __name__ == "__main__":
    assert_saturated(tf.run(competing(MESHES[1], kinetics=tf.Kinetics(30.0, 0.2))))
    test_bounded_kinetics_in_every_dimension(MESHES[2])
