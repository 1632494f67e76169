"""Burgers' equation against Cole's and Basdevant's solutions, and Newton's method on it."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from exact import case, cole, cole_error, grid, steep_slope, values
from support import orders

import transport_fem as tf
from transport_fem.fem.discretisation import discretise
from transport_fem.fem.solvers.assembly import SparsityPattern
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.forms.burgers import BurgersTransport
from transport_fem.forms.terms import plain
from transport_fem.schemes.discrete import discrete_problem

pytestmark = pytest.mark.verification


@pytest.mark.long
def test_cole():
    assert cole_error(tf.run(cole())) < 1e-4


@pytest.mark.long_after(1)
@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("crank-nicolson", 2)])
def test_order_in_time(scheme, order):
    errors = [cole_error(tf.run(cole(scheme=scheme, step=step))) for step in (0.01, 0.005)]
    assert orders(errors) == pytest.approx(order, abs=0.1)


@pytest.mark.long
def test_steep_front():
    assert steep_slope(tf.run(case("burgers-steep"))) == pytest.approx(-152.00516, rel=1e-3)


def test_newton_is_quadratic_and_picard_linear():
    def one_step(nonlinear):
        problem = cole(viscosity=0.05, step=0.1, nonlinear=nonlinear)
        simulation = tf.Simulation(problem)
        final = values(simulation.run())
        residuals = np.array(simulation.residuals)
        falls = np.diff(np.log(residuals[residuals > 1e-13]))
        return final, falls[-1] / falls[-2]

    (newton, quadratic), (picard, linear) = one_step("newton"), one_step("picard")
    assert quadratic > 1.8
    assert linear == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(picard, newton, atol=1e-9)


def test_written_jacobian_is_ufls():
    sides = {"left": tf.Inflow(1.0), "right": tf.Outflow(), "top": tf.Flux(0.2)}
    model = tf.Burgers(viscosity=0.1, direction=[1.0, 0.5])
    problem = tf.Problem(model, grid("triangle", 4), sides | {"all": tf.Value(0.0)}, tf.Time(1.0))
    discrete, transport = (
        discrete_problem(
            discretise(problem.normalised, MPI.COMM_WORLD), problem.normalised.numerics
        ),
        BurgersTransport(),
    )
    u = discrete.nodes.function(np.random.default_rng(1).normal(size=discrete.nodes.count))
    context, time_level = discrete.context, discrete.equation.time_level()
    at, du, v = context.terms(), context.trial, context.v
    derived = compile_form(ufl.derivative(transport.operator(u, plain(v), at), u, du))
    written, pattern = (
        compile_form(transport.linearised("newton", u, du, v, at)),
        SparsityPattern(derived),
    )
    written, derived = (discrete.equation.filled(form, time_level) for form in (written, derived))
    np.testing.assert_allclose(
        pattern.assemble(written).copy(), pattern.assemble(derived), atol=1e-14
    )


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["conservative", "crank-nicolson"])
def test_inflow_drives_a_shock_at_half_its_speed(scheme):
    problem = replace(
        cole(viscosity=0.01),
        model=tf.Burgers(viscosity=0.01),
        boundaries={"left": tf.Inflow(1.0), "right": tf.Outflow()},
        time=tf.Time(1.2, scheme, 0.005),
    )
    result = tf.run(problem)
    x = result.profile()[0][:, 0]
    np.testing.assert_allclose(values(result), (1 - np.tanh((x - 0.6) / 0.04)) / 2, atol=0.01)
    assert result.mass_error < 1e-10
