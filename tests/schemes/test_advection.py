"""The theta and Taylor-Galerkin schemes: orders, stability limits and mass."""

from dataclasses import replace

import numpy as np
import pytest
from exact import carried, case, named_limit, values, wave
from support import orders

import transport_fem as tf

pytestmark = pytest.mark.verification

EXPLICIT = [("tg2", None), ("tg2", True), ("tg3", None)]


@pytest.mark.long
@pytest.mark.parametrize(("source", "stretch"), [(0.0, 0.0), (0.5, 0.4)])
@pytest.mark.parametrize(
    ("scheme", "theta", "degree", "courant", "order"),
    [
        ("crank-nicolson", None, 3, 0.2, 2),
        ("theta", 0.8, 3, 0.1, 1),
        ("tg2", None, 3, 0.05, 2),
        ("tg3", None, 2, 0.2, 3),
    ],
)
def test_order_with_moving_inflow(scheme, theta, degree, courant, order, source, stretch):
    results = [tf.run(wave(scheme, n, courant, degree, source, stretch, theta)) for n in (40, 80)]
    assert orders([result.error_l2 for result in results]) == pytest.approx(order, abs=0.1)
    assert results[-1].mass_error < 1e-12


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["crank-nicolson", "tg2"])
def test_order_in_a_flow_that_reverses(scheme):
    C = "sin(6*(x - sin(3*t)/3))"
    model, space = tf.Advection(velocity="cos(3*t)", initial=C, exact=C), tf.Space(degree=3)
    inflow, settings = {"all": tf.Inflow(C)}, {"end": 1.0, "scheme": scheme, "space": space}
    results = [
        tf.solve(model, tf.interval(1.0, n), inflow, step=0.1 / n, **settings) for n in (20, 40)
    ]
    assert orders([result.error_l2 for result in results]) == pytest.approx(2, abs=0.1)
    assert results[-1].mass_error < 1e-12
    with pytest.raises(tf.InputError, match="would lose its order"):
        tf.solve(model, tf.interval(1.0, 10), inflow, end=1.0, scheme="tg3")


@pytest.mark.long_after(3)
@pytest.mark.parametrize(
    ("scheme", "lumped", "courant"), [("tg2", None, 3**-0.5), ("tg2", True, 1), ("tg3", None, 1)]
)
@pytest.mark.parametrize("cells", [37, 100])
def test_limits_in_one_dimension(scheme, lumped, courant, cells):
    limit = named_limit(carried(scheme, "interval", cells, 10.0, lumped=lumped))
    assert limit * cells == pytest.approx(courant, rel=0.02)
    as_printed = tf.run(carried(scheme, "interval", cells, 10.0, limit, lumped=lumped))
    assert as_printed.step == limit


@pytest.mark.parametrize(("scheme", "lumped"), EXPLICIT)
@pytest.mark.parametrize(
    ("cell", "cells", "degree"),
    [("interval", 20, 3), ("quadrilateral", 16, 1), ("tetrahedron", 5, 1)],
)
@pytest.mark.long
def test_noise_washes_out_at_the_limit_and_at_the_chosen_step(scheme, lumped, cell, cells, degree):
    space = {"degree": degree, "lumped": lumped}
    limit = named_limit(carried(scheme, cell, cells, 10.0, **space))
    for step in (limit, None):
        result = tf.run(carried(scheme, cell, cells, 1000 * limit, step, **space))
        assert result.step <= limit
        assert abs(values(result)).max() < 1e-3


@pytest.mark.parametrize(
    ("scheme", "lumped"), [*EXPLICIT, ("crank-nicolson", None), ("conservative", None)]
)
def test_hill_leaves_through_the_outflow(scheme, lumped):
    hill = "where(abs(x - 0.3) < 0.2, (1 + cos(5*pi*(x - 0.3)))/2, 0)"
    problem = carried(scheme, "interval", 100, 1.5, initial=hill, lumped=lumped)
    result = tf.run(replace(problem, boundaries={"left": tf.Value(0.0), "right": tf.Outflow()}))
    budget, passing = result.budgets["C"], np.clip(5 * (0.7 - result.t), -1, 1)
    assert abs(result.outlet[:, 0] - (1 + np.cos(np.pi * passing)) / 2).max() < 0.05
    assert abs(values(result)).max() < 0.01
    assert budget.outflow - budget.inflow == pytest.approx(0.2, abs=1e-3)
    assert budget.error < 1e-12


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["crank-nicolson", "tg2", "tg3"])
def test_rotating_cone_comes_back(scheme):
    result = tf.run(case("rotating-cone", {"time.scheme": scheme}))
    points, final = result.profile()
    assert points[final.argmax()] == pytest.approx([1 / 6, 1 / 6])
    assert final.max() == pytest.approx(1, abs=0.02)
    assert final.min() > -0.03
    assert result.mass_error < 1e-12


@pytest.mark.long
@pytest.mark.parametrize(("scheme", "lumped"), [*EXPLICIT, ("theta", None)])
def test_unreachable_tolerance_fails_loudly(scheme, lumped):
    solver = tf.Solver(max_iterations=1, tolerance=1e-30)
    with pytest.raises(tf.SolverError, match=r"solver\.max_iterations"):
        tf.run(replace(wave(scheme, 20, 0.05, 3, lumped=lumped), solver=solver))
