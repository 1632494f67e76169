"""Backward Euler, Crank-Nicolson and implicit midpoint with kinetics and implicit isotherms."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from exact import forced, values
from support import check_on_two_ranks

import transport_fem as tf

pytestmark = pytest.mark.verification

ORDERS = {"crank-nicolson": 2, "implicit-midpoint": 2, "backward-euler": 1}
BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)
LANGMUIR = tf.Langmuir(2.0, 1.0)
CHEMISTRY = {
    "driving force": {"isotherm": LANGMUIR, "kinetics": tf.Kinetics(2.0)},
    "two sites": {"isotherm": LANGMUIR, "kinetics": tf.Kinetics(2.0, 0.3)},
    "mass action": {"isotherm": LANGMUIR, "kinetics": tf.Kinetics(2.0, law="mass-action")},
    "uptake in x and t": {"kinetics": tf.Kinetics(uptake="(1 + x*sin(4*t))*(C^2 - q_C)")},
    "implicit": {"isotherm": tf.ImplicitIsotherm(residual="q_C - C*exp(-q_C)")},
}
SORBED = "1 + 0.3*cos(3*t + x)"


def sorbed(result):
    return result.sorbed.x.array


def manufactured(name, scheme, **space):
    keys = CHEMISTRY[name] | ({"exact_sorbed": SORBED} if name != "implicit" else {})
    return forced(replace(BED, **keys), scheme, **space)


def column(name, scheme, step=0.01, mesh=None, **others):
    model = replace(BED, **CHEMISTRY[name], velocity=[1.0, 0.0] if mesh else 1.0)
    ends = {"left": tf.Inflow("1 - exp(-20*t^2)"), "right": tf.Outflow()}
    settings = {"space": tf.Space(degree=3), "output": tf.Output(estimate=False)} | others
    time = tf.Time(1.5, scheme, step)
    return tf.Problem(model, mesh or tf.interval(1.0, 12), ends, time, **settings)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize("name", CHEMISTRY)
def test_order_and_budget(name, scheme):
    finest = tf.converge(manufactured(name, scheme), levels=3).levels[-1]
    assert finest.order == pytest.approx(ORDERS[scheme], abs=0.1)
    assert finest.mass_error < 1e-9
    if name != "implicit":
        assert finest.order_sorbed == pytest.approx(ORDERS[scheme], abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize("name", ["mass action", "implicit"])
def test_supg_keeps_the_order(name, scheme):
    study = tf.converge(manufactured(name, scheme, stabilisation="supg"), levels=3)
    assert study.orders[scheme] == pytest.approx(ORDERS[scheme], abs=0.1)
    assert study.levels[-1].mass_error < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("name", CHEMISTRY)
def test_the_default_scheme_agrees_though_it_shares_no_chemistry_code(name):
    default, midpoint = (tf.run(column(name, s)) for s in ("conservative", "implicit-midpoint"))
    assert midpoint.outlet.max() > 0.3
    assert midpoint.outlet == pytest.approx(default.outlet, abs=3e-4)
    assert sorbed(midpoint) == pytest.approx(sorbed(default), abs=1e-3)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("scheme", ["conservative", "crank-nicolson"])
def test_an_uptake_in_x_and_t_in_still_water(scheme):
    """dq/dt = x t C empties the water as exp(-x t^2 / 2)."""
    model = tf.Sorption(
        porosity=0.5, velocity=0.0, initial=1.0, kinetics=tf.Kinetics(uptake="x*t*C")
    )
    settings = {"step": 0.02, "space": tf.Space(degree=4), "output": tf.Output(estimate=False)}
    result = tf.solve(model, tf.interval(1.0, 4), {}, end=2.0, scheme=scheme, **settings)
    assert values(result) == pytest.approx(np.exp(-2 * result.profile()[0][:, 0]), abs=1e-4)
    assert sorbed(result) == pytest.approx(1 - result.function.x.array, abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["conservative", "trapezoid"])
def test_the_sorbed_field_at_equilibrium_is_the_isotherms(scheme):
    problem = column("two sites", scheme)
    result = tf.run(replace(problem, model=replace(problem.model, kinetics=None)))
    assert sorbed(result) == pytest.approx(LANGMUIR.sorbed(result.function.x.array), abs=1e-9)


@pytest.mark.long
def test_regions_have_their_own_kinetics():
    slow = tf.Region(where="x > 0.5", isotherm=tf.Langmuir(4.0, 1.0), kinetics=tf.Kinetics(0.5))
    default, own = (
        tf.run(column("driving force", scheme, regions={"slow": slow}))
        for scheme in ("conservative", "crank-nicolson")
    )
    assert own.outlet == pytest.approx(default.outlet, abs=3e-4)
    assert abs(own.outlet - tf.run(column("driving force", "crank-nicolson")).outlet).max() > 0.01
    assert own.mass_error < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("name", ["two sites", "implicit"])
def test_a_run_resumes_from_its_checkpoint(name, tmp_path):
    problem = column(name, "crank-nicolson", output=tf.Output(checkpoint_every=0.5))
    tf.run(replace(problem, time=replace(problem.time, end=0.5)), tmp_path)
    resumed, whole = tf.run(problem, tmp_path, resume=True), tf.run(problem, tmp_path / "whole")
    assert values(resumed) == pytest.approx(values(whole), abs=1e-9)
    assert sorbed(resumed) == pytest.approx(sorbed(whole), abs=1e-9)
    assert resumed.mass_error < 1e-9


def total(function):
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(function * ufl.dx)))


def membranes():
    found, supg = {}, tf.Space(degree=1, stabilisation="supg")
    for name in ("mass action", "implicit", "uptake in x and t"):
        mesh = tf.rectangle(1.0, [16, 4], cell="triangle")
        result = tf.run(column(name, "implicit-midpoint", 0.05, mesh, space=supg))
        assert result.mass_error < 1e-9
        found[name] = [*result.outlet[:, 0], total(result.sorbed)]
    found["default"] = total(tf.run(column("uptake in x and t", "conservative", 0.05)).sorbed)
    return found


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_agree_with_one():
    check_on_two_ranks(membranes, 1e-7)


def test_a_scheme_that_divides_by_g_refuses_kinetics():
    with pytest.raises(tf.InputError, match=r"kinetics.*crank-nicolson"):
        tf.run(column("two sites", "trapezoid"))
