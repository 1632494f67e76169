"""The short cuts in a stage of the default scheme, each against the long way."""

from dataclasses import replace

import numpy as np
import pytest
from exact import case as example
from support import ROOT, python

import transport_fem as tf
from transport_fem.fem.solvers import options
from transport_fem.schemes.stages import nodal_chemistry
from transport_fem.simulation.loop import run_of

pytestmark = pytest.mark.verification

NO_ESTIMATE = tf.Output(estimate=False)
SHEET = tf.rectangle([1.0, 0.5], [12, 6])


def sheet(boundaries, time, mesh=SHEET, **keys):
    keys = {"dispersion": 0.02, "isotherm": tf.Langmuir(2.0, 1.0)} | keys
    bed = tf.Sorption(porosity=0.5, velocity=[1.0, 0.0, 0.0][: mesh.dimension], **keys)
    return tf.Problem(bed, mesh, {"right": tf.Outflow()} | boundaries, time, output=NO_ESTIMATE)


def check_tables_against_formulas():
    """Two species and two tables, beside a steady flux that shares a corner with one."""
    steady = {"top": tf.Flux([300.0, 0.0])}
    tables = {
        "left": tf.Inflow(table=[[0.0, 0.0, 1.0], [0.5, 1.0, 0.5]]),
        "bottom": tf.Flux(table=[[0.0, 0.0, 0.1], [0.5, 0.2, 0.1]]),
    }
    formulas = {"left": tf.Inflow(["2*t", "1 - t"]), "bottom": tf.Flux(["0.4*t", 0.1])}
    keys = {"species": ["A", "B"], "isotherm": None}
    tabled, written = (
        tf.run(sheet(steady | ends, tf.Time(0.5, step=0.01), **keys)) for ends in (tables, formulas)
    )
    np.testing.assert_allclose(tabled.outlet, written.outlet, rtol=1e-8, atol=1e-12)
    fed = [budget.inflow for budget in tabled.budgets.values()]
    assert fed == pytest.approx([0.125 + 0.05 + 150, 0.1875 + 0.05], rel=1e-12)
    assert tabled.mass_error < 1e-12


@pytest.mark.long
def test_tables_give_what_their_formulas_do():
    check_tables_against_formulas()


def test_a_gradient_follows_a_flow_rate_that_steps_and_ramps():
    phases = [
        tf.Phase("one", 1.0, flow_rate=1.0, feed=0.0, feed_to=1.0),
        tf.Phase("two", 1.0, flow_rate=3.0, feed=1.0, feed_to=2.0),
        tf.Phase("three", 1.0, flow_rate=3.0, flow_rate_to=1.0, feed=2.0, feed_to=0.0),
    ]
    bed = tf.Sorption(porosity=0.5, dispersion=0.05, isotherm=tf.Langmuir(2.0, 1.0))
    column, mesh = tf.Column(length=1.0, diameter=1.0), tf.interval(cells=20)
    result = tf.solve(bed, mesh, column=column, phases=phases, output=NO_ESTIMATE)
    assert result.budgets["C"].inflow == pytest.approx(0.5 + 4.5 + 7 / 3, rel=1e-9)
    assert result.mass_error < 1e-12


@pytest.mark.long_after(2)
@pytest.mark.parametrize("name", ["breakthrough", "protein-a", "load-wash-elute"])
def test_what_newton_leaves_in_a_stage_is_far_below_the_tolerance(name, monkeypatch):
    problem = tf.load_case(ROOT / "benchmarks" / "cases" / f"{name}-1e-3.toml")
    usual = tf.run(problem)
    monkeypatch.setattr(nodal_chemistry, "_SLACK", 0.0)
    exact = tf.run(problem).outlet
    apart = (abs(usual.outlet - exact) / exact.max(axis=0)).max()
    assert 0 < apart < problem.time.tolerance / 100 and usual.mass_error < 1e-11


def test_a_step_that_is_refused_at_a_jump_soon_finds_its_length():
    """The error falls as the root of the step there. Cut by the method's order, it takes eight."""
    simulation = tf.Simulation(tf.load_case(ROOT / "benchmarks" / "cases" / "protein-a-1e-3.toml"))
    while simulation.t < 4200:
        simulation.step()
    before = simulation.result().rejected_steps
    simulation.step()
    assert 1 <= simulation.result().rejected_steps - before <= 4


def solver_of(problem):
    """The result, and the kind of preconditioner that the run ended with."""
    simulation = tf.Simulation(problem)
    result, solver = simulation.run(), run_of(simulation).scheme.solvers[0]
    return result, solver.petsc and solver.petsc.getPC().getType()


FED, TWO = {"left": tf.Inflow("1 + y")}, {"species": ["A", "B"], "isotherm": tf.Langmuir(2, [1, 3])}
ROUGH = {
    "a front": (sheet(FED, tf.Time(0.5, step=0.02)), False),
    "held nodes": (sheet({"left": tf.Value("1 + y")}, tf.Time(0.5, step=0.02)), False),
    "unlike sizes": (
        sheet({"left": tf.Inflow([1e-9, 1.0])}, tf.Time(0.5, step=0.02), **TWO),
        False,
    ),
    "an absent one": (
        sheet({"left": tf.Inflow([0.0, 1.0])}, tf.Time(0.5, step=0.02), **TWO),
        False,
    ),
    "a box": (sheet(FED, tf.Time(0.3, step=0.02), tf.box(1.0, [8, 4, 3])), False),
    "stiff": (sheet(FED, tf.Time(0.5, step=0.02), dispersion=30.0), True),
}


def check_rough(name):
    problem, stiff = ROUGH[name]
    exact = tf.run(problem)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(options, "LARGE", 10)
        rough, preconditioner = solver_of(problem)
    assert not stiff or preconditioner != "jacobi"
    assert rough.mass_error < 1e-12 and rough.min >= 0
    found, wanted = rough.profile()[1], exact.profile()[1]
    assert (found != wanted).any()
    assert (abs(found - wanted) <= 2e-5 * wanted.max(axis=0) + 1e-20).all()


@pytest.mark.long_after(4)
@pytest.mark.parametrize("name", ROUGH)
def test_the_rough_solves_of_a_large_mesh_keep_the_mass(name):
    check_rough(name)


def test_fixed_steps_without_a_limiter_are_never_solved_roughly(monkeypatch):
    problem = replace(ROUGH["a front"][0], space=tf.Space(stabilisation="none"))
    exact = tf.run(problem).profile()[1]
    monkeypatch.setattr(options, "LARGE", 10)
    assert (tf.run(problem).profile()[1] == exact).all()


@pytest.mark.long
def test_a_stiff_aquifer_changes_to_a_factorisation():
    keys = {"mesh.cells": [44, 26], "space.degree": 2, "space.stabilisation": "bounded"}
    result, preconditioner = solver_of(example("doublet", keys | {"time.tolerance": 5e-3}))
    assert preconditioner == "lu" and result.mass_error < 1e-10


@pytest.mark.mpi
@pytest.mark.long
def test_the_short_cuts_on_two_ranks():
    python(__file__, ranks=2)


if __name__ == "__main__":
    check_tables_against_formulas()
    for name in ROUGH:
        check_rough(name)
