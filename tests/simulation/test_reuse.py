"""A run that reuses an earlier set-up equals a fresh one. As a script, the checks on two ranks."""

import gc
import random
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from support import python
from test_many_runs import BED, ENDS, only, small
from usage import SHEET, write_case

import transport_fem as tf
from transport_fem.fem.solvers import assembly
from transport_fem.meshes.communicators import rank_group
from transport_fem.simulation.loop import run_of

pytestmark = pytest.mark.verification

WORLD = MPI.COMM_WORLD
NOT_SORBING = dict.fromkeys(["model.porosity", "model.dispersion", "model.isotherm"])
NUMBERS = {
    "model.porosity": [0.5, 0.3, 1.0],
    "model.dispersion": [0.05, 0.0, 0.2],
    "model.isotherm.affinity": [1.0, 0.0, 3.0],
    "model.initial": [0.0, 0.4],
    "time.end": [0.05, 0.08],
}
# For each kind of case, what it changes in the column, and the values that some keys may take.
KINDS = {
    "column": (
        {"boundary.left.value": None},
        NUMBERS
        | {
            "model.velocity": [1.0, 0.0, 2.5],
            "model.source": [0.0, -0.5, 2.0],
            "boundary.left.steps": [[[0, 1.0], [0.02, 0.0]], [[0.01, 2.0]]],
            "time.tolerance": [1e-2, 1e-3],
            "output.probes": [[0.1], [0.37]],
        },
    ),
    "formulas": (
        {"time.scheme": "midpoint", "time.step": 0.02},
        NUMBERS
        | {
            "model.source": ["0*x + 2*t^2", "0.5*x + 1e-1*t^1"],
            "model.exact": ["sin(1*x)", "sin(.5*x)"],
            "boundary.left.value": [1.0, 0.25],
        },
    ),
    "flow": (
        SHEET | {"model.velocity": None, "region.a.where": "x > 0.5", "time.tolerance": 1e-2},
        NUMBERS
        | {
            "flow.permeability": [1.0, 0.3],
            "boundary.left.flow_rate": [0.5, 1.0],
            "region.a.permeability": [2.0, 0.1],
            "region.a.porosity": [0.2, 0.7],
            "region.a.dispersion": [0.01, 0.1],
        },
    ),
    "advection": (
        NOT_SORBING | {"model.kind": "advection", "time.scheme": "tg2"},
        {
            "model.velocity": ["1 + 0*x", "1 + 0.5*x", "2 + 0*x"],
            "model.source": [0.0, 1.0],
            "time.end": [0.1, 0.2],
        },
    ),
    "finite volumes": (
        NOT_SORBING
        | {"model.kind": "diffusion", "model.velocity": None, "boundary.right": None}
        | {"boundary.left.kind": "value", "space.method": "finite-volume", "time.end": 0.01},
        {
            "model.diffusivity": ["0 + 1*C^2", "0.1 + 2*C^1.5"],
            "boundary.left.value": [1.0, 0.5],
            "time.tolerance": [1e-2, 3e-2],
        },
    ),
}


def forget():
    rank_group(WORLD).cache.clear()


def essence(result):
    """All that a run finds, to the last bit."""
    figures = {key: value for key, value in result.summary().items() if key != "seconds"}
    arrays = [result.t, result.outlet, result.probes, result.function.x.array]
    return repr(figures), result.warnings, [np.asarray(a, dtype=float).tobytes() for a in arrays]


def check_random_changes(folder, kind):
    """Each problem is loaded anew. One run stays under way, and old Results are read last."""
    changes, choices = KINDS[kind]
    case, draw = write_case(folder / f"{WORLD.rank}.toml", changes), random.Random(7)
    drawn = [{key: draw.choice(values) for key, values in choices.items()} for _ in range(5)]
    fresh = []
    for numbers in drawn:
        forget()
        fresh.append(essence(tf.run(tf.load_case(case, numbers))))
    assert len({repr(one) for one in fresh}) > 2

    slow, order = tf.Simulation(tf.load_case(case, drawn[0])), [*draw.sample(range(5), 5), 1]
    results = [
        tf.run(tf.load_case(case, drawn[k]), watch=lambda _: slow.finished or slow.step())
        for k in order
    ]
    assert [essence(result) for result in results] == [fresh[k] for k in order]
    assert essence(slow.run()) == fresh[0]
    simulations = [slow, *(tf.Simulation(tf.load_case(case, numbers)) for numbers in drawn)]
    assert len({id(run_of(simulation).discrete.context) for simulation in simulations}) == 1

    with mock.patch.object(ufl.Form, "__init__", side_effect=AssertionError("a form was built")):
        for numbers in drawn:
            tf.run(tf.load_case(case, numbers | {"time.end": 1e-3}))


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_other_numbers_give_the_result_of_a_fresh_set_up_and_build_no_form(tmp_path, kind):
    check_random_changes(tmp_path, kind)


def test_checks_and_warnings_are_made_again_and_a_failed_run_leaves_no_trace():
    def column(velocity, **solver):
        model = replace(BED, velocity=velocity)
        return tf.solve(model, tf.interval(1.0, 4), ENDS, end=0.1, solver=tf.Solver(**solver))

    forget()
    first = essence(column(1.0))
    with pytest.raises(tf.InputError, match="the fluid enters there"):
        column(-1.0)
    with pytest.raises(tf.SolverError):
        column(3.0, petsc={"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 1})
    assert "No fluid enters" in column(0.0).warnings[0]
    assert essence(column(1.0)) == first


def check_changes_in_place():
    """On two ranks, only one of them has the node that moves."""
    mesh = dmesh.create_unit_interval(WORLD, 8)
    speed = fem.Constant(mesh, 1.0)
    source = fem.Function(fem.functionspace(mesh, ("DG", 0)))

    def budget():
        model = replace(BED, velocity=speed, source=source, initial=1.0)
        return tf.solve(model, mesh, ENDS, end=0.1).budgets["C"]

    assert (budget().inflow, budget().source) == pytest.approx((0.1, 0.0))
    speed.value, source.x.array[:] = 2.0, 3.0
    assert (budget().inflow, budget().source) == pytest.approx((0.2, 0.3))
    mesh.geometry.x[mesh.geometry.x[:, 0] > 0.99, 0] = 2.0
    assert (budget().initial, budget().source) == pytest.approx((1.0, 0.6))

    # A shape's mesh that is moved is that shape's alone.
    def length(shape):
        return 2 * tf.solve(replace(BED, initial=1.0), shape, ENDS, end=0.1).budgets["C"].initial

    ran, built = tf.interval(1.0, 8), tf.interval(1.0, 8)
    assert length(ran) == pytest.approx(1)
    built.build().mesh.geometry.x[:] *= 2
    assert (length(ran), length(built)) == pytest.approx((1, 2))
    ran.build().mesh.geometry.x[:] *= 3
    assert (length(ran), length(tf.interval(1.0, 8))) == pytest.approx((3, 1))

    # So is the mesh of a result, whether equal shapes were run before, or are under way.
    shapes = [tf.interval(1.0, 8) for _ in range(3)]
    problems = [tf.Problem(replace(BED, source="t"), one, ENDS, tf.Time(0.1)) for one in shapes]
    first, second, slow = tf.run(problems[0]), tf.run(problems[1]), tf.Simulation(problems[2])
    for result in (first, second):
        result.function.function_space.mesh.geometry.x[:] *= 2
    assert [length(shape) for shape in shapes] == pytest.approx([2, 2, 1])
    assert slow.run().budgets["C"].source == pytest.approx(0.1**2 / 2)
    assert slow.function.function_space.mesh is shapes[2].build().mesh
    shapes[2].build().boundaries["middle"] = np.array([], dtype=np.int32)
    assert "middle" not in tf.interval(1.0, 8).build().boundaries


@pytest.mark.long
def test_functions_and_meshes_that_were_changed_in_place_are_seen():
    check_changes_in_place()


@pytest.mark.long
def test_a_permeability_that_was_changed_in_place_gives_another_flow():
    mesh = tf.interval(1.0, 4).build()
    permeability = fem.Constant(mesh.mesh, 1.0)
    ends = ENDS | {"left": tf.Inflow(1.0, pressure=1.0)}
    for permeability.value in (1.0, 3.0):
        model, flow = replace(BED, velocity=None), tf.Flow(permeability)
        result = tf.solve(model, mesh, ends, end=0.1, flow=flow)
        assert result.flow_rate == pytest.approx(float(permeability))


def test_a_mesh_file_is_read_again_only_if_its_content_has_changed(tmp_path):
    path, cells = tmp_path / "line.msh", [("line", [[0, 1], [1, 2]])]

    def mesh_of(length):
        points = [[x * length, 0.0, 0.0] for x in (0, 0.5, 1)]
        meshio.write(path, meshio.Mesh(points, cells), "gmsh22", binary=False)
        return small(tf.MeshFile(path)).function.function_space.mesh

    first = mesh_of(1.0)
    with mock.patch.object(tf.MeshFile, "create", side_effect=AssertionError("it was read again")):
        assert mesh_of(1.0).geometry.x == pytest.approx(first.geometry.x)
    assert mesh_of(2.0).geometry.x.max() == 2.0


def test_what_is_kept_is_bounded_in_number_and_size():
    def mesh_of(shape):
        simulation = tf.Simulation(tf.Problem(BED, shape, ENDS, tf.Time(1.0)))
        return weakref.ref(run_of(simulation).discrete.context.mesh)

    meshes = [mesh_of(tf.interval(1.0 + k, 4)) for k in range(12)]
    large = mesh_of(tf.interval(1.0, 10**5))
    gc.collect()
    assert [mesh() is not None for mesh in meshes] == [False] * 4 + [True] * 8
    assert large() is None


@pytest.mark.long
def test_what_is_kept_yields_when_communicators_run_short():
    with only(120):
        assert all(small(tf.interval(1.0 + k, 4)).complete for k in range(12))


def test_a_result_does_not_keep_the_set_up_of_its_run():
    simulation = tf.Simulation(tf.Problem(BED, tf.interval(1.0, 4), ENDS, tf.Time(0.1)))
    result, context = simulation.run(), weakref.ref(run_of(simulation).discrete.context)
    del simulation
    forget()
    gc.collect()
    assert context() is None and len(result.profile()[0]) == 5


def test_threads_may_step_runs_that_share_a_set_up():
    def simulation(k):
        model, ends = tf.Diffusion(diffusivity=f"0.1 + {k}*C^2"), {"left": tf.Value(1.0)}
        return tf.Simulation(tf.Problem(model, tf.interval(1.0, 40), ends, tf.Time(0.02)))

    in_turn, usual = [essence(simulation(k).run()) for k in range(3)], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            at_once = list(pool.map(tf.Simulation.run, [simulation(k) for k in range(3)]))
    finally:
        sys.setswitchinterval(usual)
    assert list(map(essence, at_once)) == in_turn


def check_unequal_parts():
    """One rank's matrix is large enough to give up its memory after a run, and the other's not."""
    with mock.patch.object(assembly, "_FEW_ENTRIES", 12):
        first, second = (essence(small(tf.interval(1.0, 8))) for _ in range(2))
    assert first == second


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks(tmp_path):
    assert python(__file__, tmp_path, ranks=2).stdout == "done\n"


if __name__ == "__main__":
    for name in ("formulas", "flow"):
        check_random_changes(Path(sys.argv[1]), name)
    check_changes_in_place()
    forget()
    check_unequal_parts()
    # Rounding may give the ranks a number that one of them has met before, and the other has not.
    for speed in (1.0, 1.0 + 2e-16 * WORLD.rank):
        result = tf.solve(replace(BED, velocity=speed), tf.interval(1.0, 8), ENDS, end=0.1)
        assert result.flow_rate == pytest.approx(1)
    if WORLD.rank == 0:
        print("done")
