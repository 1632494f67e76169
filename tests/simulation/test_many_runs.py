"""Many runs in one process, and Results that are kept. As a script, the checks on two ranks."""

import contextlib
import gc
import shutil
import sys
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh as dmesh
from outputs.test_restart_checks import resume, with_objects
from support import ROOT, python, summary
from test_hand_over import PAIR, WASH, assert_masses_kept

import transport_fem as tf
from transport_fem.meshes.communicators import rank_group

pytestmark = pytest.mark.verification

BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)
ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
WORLD = MPI.COMM_WORLD


@contextlib.contextmanager
def only(spare):
    """Take all communicators but some, as hundreds of meshes would, and give how many that is."""
    for comm in (MPI.COMM_SELF, WORLD):
        rank_group(comm).cache.clear()
    gc.collect()
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    if len(taken) < 5000:
        for _ in range(spare):
            taken.pop().Free()
    try:
        yield len(taken)
    finally:
        for comm in taken:
            comm.Free()


def small(mesh=None, comm=None):
    return tf.solve(BED, mesh or tf.interval(1.0, 4), ENDS, end=0.1, step=0.1, comm=comm)


def own_sheet():
    mesh = dmesh.create_unit_square(WORLD, 6, 3, dmesh.CellType.quadrilateral)
    inlet = dmesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 0.01)
    half = dmesh.locate_entities(mesh, 2, lambda x: x[0] > 0.49)
    tags = dmesh.meshtags(mesh, 1, inlet, 1), dmesh.meshtags(mesh, 2, half, 2)
    return tf.Problem(
        replace(PAIR, velocity=[1.0, 0.0], initial="x*y"),
        tf.Domain.from_tags(mesh, *tags),
        {"1": ENDS["left"], "right": ENDS["right"]},
        tf.Time(0.2, step=0.1),
        {"2": tf.Region(porosity=0.3)},
    )


def check_kept_results(folder):
    """The meshes need more than the communicators that are left."""
    with only(70 + 60 * WORLD.size):
        sheet, grid = tf.run(own_sheet()), tf.interval(1.0, 20)
        before, first = sheet.profile(), tf.solve(PAIR, grid, ENDS, end=0.3)
        x = ufl.SpatialCoordinate(small(grid).function.function_space.mesh)[0]
        kept = [small(tf.interval(1.0 + k, 4)) for k in range(12)]
        kept += [small(dmesh.create_interval(WORLD, 4, [0, 13.0 + k])) for k in range(12)]
        assert not isinstance(sheet.problem.mesh, tf.Domain)
        if WORLD.rank == 0:
            assert sheet.summary()["dofs"] == 56 and "flow rate" in sheet.report()
        assert [result.profile()[0].max() for result in kept] == list(range(1, 25))

        assert np.hstack(sheet.profile()) == pytest.approx(np.hstack(before), abs=1e-15)
        assert tf.run(sheet.problem).outlet == pytest.approx(sheet.outlet, abs=1e-9)
        assert [function.name for function in sheet.functions] == ["A", "B"]
        again = replace(sheet.problem, model=replace(sheet.problem.model, initial=sheet))
        assert_masses_kept(sheet, tf.run(again))
        kept[0].save(folder)
        assert summary(folder)["mass"] == kept[0].summary()["mass"]

        mesh = first.function.function_space.mesh
        assert_masses_kept(first, tf.solve(replace(PAIR, initial=first), mesh, WASH, end=0.1))
        # What was defined on a shape's mesh still belongs to it.
        result = tf.solve(replace(BED, initial=x), grid, ENDS, end=0.1)
        assert result.budgets["C"].initial == pytest.approx(0.25)


@pytest.mark.long
def test_kept_results_give_up_their_meshes_and_still_serve(tmp_path):
    with only(0) as count:
        if count == 5000:
            pytest.skip("this MPI has communicators to spare")
    check_kept_results(tmp_path)


@pytest.mark.long
def test_keeping_too_many_functions_is_named_and_can_be_undone():
    with only(80):
        kept = []
        with pytest.raises(tf.InputError, match="run out of communicators"):
            for k in range(20):
                kept.append(small(tf.interval(1.0 + k, 4)).function)
        kept.clear()
        assert small().complete


@pytest.mark.mpi
def test_a_rank_may_solve_more_problems_of_its_own_than_another():
    script = """
import test_many_runs as t
for _ in range(3 if t.WORLD.rank else 33):
    t.small(comm=t.MPI.COMM_SELF)
assert t.small().summary()["ranks"] == 2
"""
    python("-c", script, ranks=2, cwd=Path(__file__).parent)


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks(tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1-marked", tmp_path / "objects")
    assert python(__file__, tmp_path, ranks=2).stdout == "done\n"


def check_unequal_runs():
    """One rank solves more than the other, on a shape that both also use together."""
    grid, backwards, counts = tf.interval(1.0, 8), WORLD.Split(0, -WORLD.rank), []
    if WORLD.rank:
        gc.disable()
    for alone in (15, 2):
        for _ in range(3 if WORLD.rank else alone):
            small(grid, MPI.COMM_SELF)
        small(tf.interval(2.0, 8))
        for comm in (WORLD, backwards):
            assert small(grid, comm).outlet == pytest.approx(small(grid, MPI.COMM_SELF).outlet)
            assert small(grid, comm).summary()["ranks"] == 2
        with only(0) as count:
            counts.append(count)
    gc.enable()
    assert counts[0] == counts[1]
    with pytest.raises(tf.InputError, match="other ranks"):
        tf.solve(replace(BED, initial=small(grid)), grid, ENDS, end=1, comm=MPI.COMM_SELF)


if __name__ == "__main__":
    check_unequal_runs()
    check_kept_results(Path(sys.argv[1]) / "kept")
    assert resume(with_objects(), Path(sys.argv[1]) / "objects").complete
    varying = replace(BED, velocity="1+3*t")
    assert tf.solve(varying, tf.interval(1.0, 8), ENDS, end=1).flow_rate == pytest.approx(2.5)
    if WORLD.rank == 0:
        print("done")
