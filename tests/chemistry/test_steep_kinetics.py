"""Kinetics on isotherms that are far steeper near 0 than any step can resolve."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import transport_fem as tf

pytestmark = pytest.mark.verification

PULSE = {"left": tf.Inflow(steps=[[0, 1], [1.5, 0]]), "right": tf.Outflow()}
STEEP = [tf.Freundlich(1.0, 0.3), tf.Langmuir(1.0, 1e6)]


def pulse(isotherm, kinetics, **time):
    bed = tf.Sorption(
        porosity=0.4, velocity=1.0, dispersion=1e-2, isotherm=isotherm, kinetics=kinetics
    )
    mesh, space = tf.interval(1.0, 12), tf.Space(degree=3)
    return tf.Problem(bed, mesh, PULSE, tf.Time(4.0, **time), space=space)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("isotherm", STEEP)
@pytest.mark.parametrize("fraction", [0.0, 0.5])
def test_fast_kinetics_give_the_equilibrium_curve_in_about_as_many_steps(isotherm, fraction):
    fast, equilibrium = (tf.run(pulse(isotherm, k)) for k in (tf.Kinetics(1e8, fraction), None))
    np.testing.assert_allclose(fast.outlet, equilibrium.outlet, atol=5e-4)
    attempts = [result.steps + result.rejected_steps for result in (fast, equilibrium)]
    assert attempts[0] < 1.3 * attempts[1]
    assert fast.mass_error < 1e-12


@pytest.mark.parametrize("isotherm", STEEP)
def test_a_trace_beside_a_large_concentration_sees_the_true_isotherm(isotherm):
    """Nothing moves, so each node is a batch. A weak source leaves C far below q / 1000."""
    rate, source = 5.0, 1e-2

    def change(_, y):
        uptake = rate * (0.6 * isotherm.sorbed(abs(y[0])) - y[1])
        return [(source - uptake) / 0.4, uptake]

    exact = solve_ivp(change, (0, 1), [1e-20, 0], "Radau", rtol=1e-9, atol=[1e-18, 1e-12]).y[0, -1]
    bed = tf.Sorption(
        porosity=0.4, velocity=0.0, source=source, initial="where(x < 0.1, 1, 0)",
        isotherm=isotherm, kinetics=tf.Kinetics(rate),
    )  # fmt: skip
    space = tf.Space(stabilisation="none")
    result = tf.solve(bed, tf.interval(1.0, 4), end=1.0, tolerance=1e-7, space=space)
    assert exact < 1e-5
    np.testing.assert_allclose(result.profile()[1][1:], exact, rtol=1e-4)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("rate", [0.05, 3.0])
def test_a_front_that_enters_clean_nodes_does_not_stall_the_steps(rate):
    """At first order, a tolerance a hundred times tighter would take a hundred times the steps."""
    loose, tight = (
        tf.run(replace(pulse(STEEP[0], tf.Kinetics(rate), tolerance=tolerance), space=tf.Space()))
        for tolerance in (1e-4, 1e-6)
    )
    assert tight.steps < 25 * loose.steps
    assert tight.min == 0 and tight.mass_error < 1e-12


@pytest.mark.long
@pytest.mark.parametrize("left", [tf.Inflow, tf.Value])
def test_nonlinear_kinetics_and_decay_keep_the_fourth_order(left):
    bed = tf.Sorption(
        porosity=0.4, velocity=0.3, dispersion=0.02, initial=1.0, decay=0.3, sorbed_decay=0.1,
        isotherm=tf.Freundlich(1.0, 0.3), kinetics=tf.Kinetics(2.0, 0.2),
    )  # fmt: skip
    ends = {"left": left("1 + 0.5*sin(3*t)"), "right": tf.Outflow()}
    mesh, space = tf.interval(1.0, 4), tf.Space(degree=2)
    finals = [
        tf.solve(bed, mesh, ends, end=1.0, step=1 / steps, space=space).profile()[1]
        for steps in (40, 80, 160, 320)
    ]
    differences = abs(np.diff(finals, axis=0)).max(axis=(1, 2))
    assert -np.diff(np.log2(differences)) == pytest.approx([4, 4], abs=0.2)


@pytest.mark.long
def test_several_competing_species_in_a_still_bed():
    """Their blocks are large enough for the kernels to pass over zeros."""
    b, k, decay = np.linspace(0.5, 3, 3), np.geomspace(0.3, 30, 3), np.linspace(0, 2, 3)
    bed = tf.Sorption(
        porosity=0.5, velocity=0.0, species=list("ABC"), source=1.0, sorbed_decay=list(decay),
        isotherm=tf.Langmuir(3.0, list(b)), kinetics=tf.Kinetics(list(k)),
    )  # fmt: skip

    def rates(_, y):
        C, q = y.reshape(2, -1)
        uptake = k * (3 * b * C / (1 + b @ C) - q)
        return np.concatenate([2 - uptake, uptake - decay * q])

    exact = solve_ivp(rates, (0, 1), np.zeros(6), rtol=1e-11, atol=1e-13).y[:3, -1]
    result = tf.solve(bed, tf.interval(1.0, 2), {}, end=1.0, tolerance=1e-8)
    np.testing.assert_allclose(result.profile()[1], [exact] * 3, rtol=1e-6)
