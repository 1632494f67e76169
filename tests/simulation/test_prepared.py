"""A prepared model, which is run for many sets of numbers."""

import sys
from dataclasses import replace
from unittest import mock

from mpi4py import MPI

import laplace
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from support import EXAMPLES, python
from usage import write_case

import transport_fem as tf
from transport_fem.fem.context import reuse
from transport_fem.meshes.communicators import rank_group
from transport_fem.models.keys import changed

pytestmark = pytest.mark.verification

ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
SAND = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)


def essence(result):
    """All that a run finds, to the last bit."""
    figures = {key: value for key, value in result.summary().items() if key != "seconds"}
    arrays = [result.t, result.outlet, result.probes, *result.wells.values(), *result.profile()]
    return repr(figures), [np.asarray(array, dtype=float).tobytes() for array in arrays]


def assert_gives_what_run_gives(problem, *all_changes):
    model = tf.prepare(problem)
    for changes in (None, *all_changes, None):
        expected = tf.run(changed(problem, changes or {}))
        result = model.run(changes)
        assert essence(result) == essence(expected), changes
        assert result.problem == expected.problem


def test_at_a_stated_resolution_it_gives_what_run_gives(tmp_path):
    assert_gives_what_run_gives(
        tf.load_case(write_case(tmp_path / "a.toml")),
        {"model.porosity": 0.3, "model.isotherm.affinity": 2.5},
        {"time.end": 0.7, "output.probes": [0.4]},
        # These change the structure, the mesh and the method.
        {"model.isotherm": None},
        {"mesh.cells": 17, "mesh.size": 0.6},
        {"time.scheme": "midpoint", "time.step": 0.02},
        {"mesh.cells": None},
    )


@pytest.mark.long
def test_changes_may_be_quantities_and_keys_of_phases():
    problem = tf.load_case(EXAMPLES / "rig.toml", {"mesh.cells": 30, "time.tolerance": 1e-2})
    assert_gives_what_run_gives(problem, {"column.length": "80 mm"}, {"phase.1.duration": "50 s"})


@pytest.mark.long
def test_stated_cells_are_graded_anew_for_other_wells():
    coarse = {"mesh.cells": [8, 6], "time.tolerance": 1e-2, "output.estimate": False}
    problem = tf.load_case(EXAMPLES / "doublet.toml", coarse)
    halved = {f"well.{name}.flow_rate": well.flow_rate / 9 for name, well in problem.wells.items()}
    assert_gives_what_run_gives(problem, halved)


def test_an_open_resolution_is_chosen_once_and_each_run_estimates_its_error():
    problem = tf.Problem(SAND, tf.interval(1.0), ENDS, tf.Time(2.0))
    model = tf.prepare(problem)
    first = model.run()
    assert essence(first) == essence(tf.run(problem))
    for porosity, length in [(0.4, 1.0), (0.5, 1.5)]:
        result = model.run({"model.porosity": porosity, "mesh.size": length})
        assert result.summary()["resolution"] == first.summary()["resolution"]
        exact = laplace.outlet(result.t[5::5], [(length, laplace.plain(porosity, 0.0))])
        assert abs(result.outlet[5::5, 0] - exact).max() < 3 * result.error_estimate < 3e-3

    # Numbers that the held resolution does not suit are told of.
    sharp = model.run({"model.dispersion": 1e-4})
    assert sharp.summary()["resolution"] == first.summary()["resolution"]
    assert sharp.error_estimate > 1e-3 and any("other values" in text for text in sharp.warnings)
    # A resolution that is stated takes the place of the held one.
    assert model.run({"mesh.cells": 23}).summary()["resolution"]["cells"] == [23]


def test_it_keeps_its_forms_whatever_their_size_and_whatever_else_is_run():
    problem = tf.Problem(
        SAND, tf.interval(1.0, 20), ENDS, tf.Time(0.1), output=tf.Output(estimate=False)
    )
    with mock.patch.object(reuse, "MAX_CACHED_BYTES", 1):
        model = tf.prepare(problem)
        model.run()
        rank_group(MPI.COMM_WORLD).cache.clear()
        with mock.patch.object(
            ufl.Form, "__init__", side_effect=AssertionError("a form was built")
        ):
            result = model.run({"model.porosity": 0.3})
    assert essence(result) == essence(tf.run(changed(problem, {"model.porosity": 0.3})))


def test_a_large_mesh_of_a_chosen_resolution_is_built_once():
    model = tf.prepare(tf.Problem(SAND, tf.interval(1.0), ENDS, tf.Time(2.0)))
    with mock.patch.object(reuse, "MAX_CACHED_BYTES", 1):
        first, second = (model.run({"model.porosity": value}) for value in (0.3, 0.4))
    assert first.function.function_space.mesh is second.function.function_space.mesh


def test_a_users_constant_is_read_when_the_model_is_run():
    mesh = dmesh.create_unit_interval(MPI.COMM_WORLD, 20)
    feed = fem.Constant(mesh, 1.0)
    model = tf.prepare(tf.Problem(SAND, mesh, ENDS | {"left": tf.Inflow(feed)}, tf.Time(0.2)))
    feed.value = 3.0
    assert model.run().budgets["C"].inflow == pytest.approx(3.0 * 0.2)


def test_a_watcher_sees_each_step_of_a_run_whose_resolution_was_chosen():
    model, times = tf.prepare(tf.Problem(SAND, tf.interval(1.0), ENDS, tf.Time(2.0))), []
    result = model.run(watch=lambda simulation: times.append(simulation.t))
    assert len(times) == result.steps and times[-1] == 2.0


def test_bad_input_is_refused_and_the_model_serves_on():
    problem = tf.Problem(SAND, tf.interval(1.0, 20), ENDS, tf.Time(0.1))
    with pytest.raises(tf.InputError, match="the mesh has no boundary"):
        tf.prepare(replace(problem, boundaries={"inlet": tf.Inflow(1.0)}))
    model = tf.prepare(problem)
    for changes, message in [
        ({"model.porosty": 0.3}, 'Did you mean "porosity"'),
        ({"model.porosity": 1.3}, r"model\.porosity"),
        ([("model.porosity", 0.3)], "changes"),
    ]:
        with pytest.raises(tf.InputError, match=message):
            model.run(changes)
    assert essence(model.run()) == essence(tf.run(problem))


@pytest.mark.mpi
@pytest.mark.long
def test_it_runs_on_two_ranks():
    assert python(__file__, ranks=2).stdout == "done\n"


if __name__ == "__main__":
    column = tf.Problem(SAND, tf.interval(1.0, 20), ENDS, tf.Time(0.3))
    assert_gives_what_run_gives(column, {"model.porosity": 0.3}, {"mesh.cells": 31})
    test_it_keeps_its_forms_whatever_their_size_and_whatever_else_is_run()
    if MPI.COMM_WORLD.rank == 0:
        sys.stdout.write("done\n")
