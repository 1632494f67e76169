"""The default scheme against other solvers, measured data and identities."""

from dataclasses import replace

import numpy as np
import pytest
from exact import case as example
from support import long, python, reference, shared, table

import transport_fem as tf

pytestmark = pytest.mark.verification

COLUMN = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
ISOTHERMS = {
    "linear": (tf.Linear(2.0), 2.0),
    "langmuir": (tf.Langmuir(3.0, 2.0), 2.0),
    "freundlich": (tf.Freundlich(2.0, 0.4), 2.0),
    "sips": (tf.Sips(4.0, 1.0, 0.6), 2.0),
    "bi-langmuir": (tf.BiLangmuir(2.0, 1.0, 1.25, 4.0), 2.0),
    "formula": (tf.FormulaIsotherm("C/((1 - C/2)*(1 + C))"), 1.0),
}


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("breakthrough", 1e-3), ("pulse", 1e-3), long("channel", 5e-3), ("two-component", 1e-2)],
)
def test_outlet_curves_match_other_solvers(name, tolerance):
    result = tf.run(example(name))
    np.testing.assert_allclose(np.c_[result.t, result.outlet], reference(name), atol=tolerance)
    assert all(budget.error <= 1e-10 for budget in result.budgets.values())


def test_mt3dms_benchmark():
    t, C = table(shared("data/mt3dms-freundlich.csv")).T
    result = tf.run(tf.load_case(shared("cases/mt3dms-freundlich.toml")))
    within = t <= result.t[-1]
    found = np.interp(t[within], result.t, result.probes[:, 0, 0])
    np.testing.assert_allclose(found, C[within], atol=2e-4)


def test_measured_sand_column():
    t, C = table(shared("data/sand-11cm.csv")).T
    result = tf.run(tf.load_case(shared("cases/sand-column.toml")))
    assert np.sqrt(np.mean((np.interp(t, result.t, result.probes[:, 0, 0]) - C) ** 2)) <= 0.0075


@pytest.mark.long_after(2)
@pytest.mark.parametrize("name", ISOTHERMS)
def test_the_area_above_the_curve_is_the_capacity(name):
    isotherm, q = ISOTHERMS[name]
    bed = tf.Sorption(
        porosity=0.4, solid_density=2.0, velocity=1.5, dispersion=0.05, isotherm=isotherm
    )
    result = tf.solve(bed, tf.interval(1.0, 40), COLUMN, end=15.0, output=tf.Output(samples=2001))
    retained = 1.5 * np.trapezoid(1 - result.outlet[:, 0], result.t)
    assert retained == pytest.approx(0.4 + 1.2 * q, rel=2e-4)


@pytest.mark.parametrize("degree", [1, 4])
def test_other_units_give_the_same_curve(degree):
    def curve(length, feed, time):
        bed = tf.Sorption(
            porosity=0.5,
            velocity=length / time,
            dispersion=1e-2 * length**2 / time,
            isotherm=tf.Langmuir(10 * feed, 2 / feed),
        )
        boundaries = {"left": tf.Inflow(feed), "right": tf.Outflow()}
        mesh, space = tf.interval(length, 30), tf.Space(degree=degree)
        return tf.solve(bed, mesh, boundaries, end=6 * time, space=space).outlet / feed

    np.testing.assert_allclose(curve(1e-3, 1e-8, 1e4), curve(1.0, 1.0, 1.0), atol=1e-7)


@pytest.mark.long_after(2)
@pytest.mark.parametrize("step", [None, 0.3])
@pytest.mark.parametrize(
    ("feed", "integral"),
    [
        ({"steps": [[0.37, 2.0], [0.3701, 0.0], [1.1, 1.0]]}, 2e-4 + 0.9),
        ({"value": "where(t > 0.37 and t < 0.3701, 2, 0)"}, 2e-4),
        ({"table": [[0.0, 0.0], [0.6, 1.0], [0.6, 0.5], [1.2, 0.0]]}, 0.45),
    ],
)
def test_steps_land_on_every_switch(feed, integral, step):
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.01)
    boundaries = {"left": tf.Inflow(**feed), "right": tf.Outflow()}
    result = tf.solve(bed, tf.interval(1.0, 20), boundaries, end=2.0, step=step)
    assert result.budgets["C"].inflow == pytest.approx(integral, rel=1e-9)
    assert result.mass_error < 1e-10


def test_a_tighter_tolerance_gives_a_closer_curve():
    problem = example("breakthrough", {"mesh.cells": 20})
    loose, middle, tight = (
        tf.run(replace(problem, time=tf.Time(6.0, tolerance=tolerance))).outlet
        for tolerance in (1e-3, 1e-5, 1e-7)
    )
    assert abs(loose - tight).max() < 1e-3
    assert abs(middle - tight).max() < 1e-5


@pytest.mark.parametrize("step", [None, 0.25])
def test_stepping_by_hand_stops_at_a_chosen_time(step):
    problem = replace(example("breakthrough"), time=tf.Time(1.0, step=step))
    simulation = tf.Simulation(problem)
    while simulation.t < 0.3:
        simulation.step(until=0.3)
    assert simulation.result().budgets["C"].inflow == pytest.approx(0.3, rel=1e-13)
    assert simulation.run().budgets["C"].inflow == pytest.approx(1.0, rel=1e-13)


@pytest.mark.long
def test_petsc_options_override_the_solver():
    problem = example("channel", {"mesh.cells": [8, 8]})
    options = {"ksp_type": "gmres", "pc_type": "jacobi", "pc_typo": "x"}
    chosen, own = tf.run(problem), tf.run(replace(problem, solver=tf.Solver(petsc=options)))
    np.testing.assert_allclose(own.outlet, chosen.outlet, atol=1e-7)
    assert own.mass_error < 1e-8
    assert any("pc_typo" in warning for warning in own.warnings)
    with pytest.raises(tf.InputError, match="nonsense"):
        tf.run(replace(problem, solver=tf.Solver(petsc={"pc_type": "nonsense"})))


@pytest.mark.long
def test_slow_iterations_give_way_to_a_direct_solver():
    model = tf.Sorption(porosity=1.0, velocity=0.0, dispersion=[1.0, 1e-4])
    ends = {"left": tf.Value(1.0), "right": tf.Value(0.0)}
    result = tf.solve(model, tf.rectangle(1.0, [150, 150]), ends, end=3e3, step=1e3)
    x, C = result.profile()
    np.testing.assert_allclose(C[:, 0], 1 - x[:, 0], atol=1e-6)
    assert result.budgets["C"].outflow == pytest.approx(3e3 - 1 / 6, rel=1e-5)


@pytest.mark.mpi
@pytest.mark.long
@pytest.mark.parametrize("ranks", [2, long(3)])
def test_any_number_of_ranks_gives_the_same_curve(ranks):
    python(__file__, ranks=ranks)


if __name__ == "__main__":
    from mpi4py import MPI

    # Short runs, since ranks that share a core wait long for each other.
    short = {"time.end": 0.3, "time.tolerance": 1e-3, "mesh.cells": 6}
    for problem in (
        example("pulse", short | {"output.probes": 0.05}),
        example("channel", short | {"output.probes": [0.05, 0.5]}),
    ):
        all_ranks, one = (tf.run(problem, comm=comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
        assert one.probes.max() > 0.1
        np.testing.assert_allclose(all_ranks.probes, one.probes, atol=1e-8)
        np.testing.assert_allclose(all_ranks.outlet, one.outlet, atol=1e-8)
        assert all_ranks.mass_error < 1e-10
