"""The Python interface with FEniCSx users' own objects. As a script, each rank runs alone."""

import json
import sys
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from support import python, summary, table

import transport_fem as tf

pytestmark = pytest.mark.verification

ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, isotherm=tf.Langmuir(2, 1))
COLUMN = tf.Problem(BED, tf.interval(1.0, 20), ENDS, tf.Time(1.5))


@pytest.mark.long
@pytest.mark.parametrize("kind", ["function", "expression"])
def test_own_mesh_tags_and_velocity(tmp_path, kind):
    mesh = dmesh.create_unit_square(MPI.COMM_WORLD, 6, 4)
    ends = dmesh.locate_entities_boundary(mesh, 1, lambda x: abs(x[0] - 0.5) > 0.49)
    numbers = 1 + (dmesh.compute_midpoints(mesh, 1, ends)[:, 0] > 0.5).astype(np.int32)
    half = dmesh.locate_entities(mesh, 2, lambda x: x[0] > 0.49)
    tags = dmesh.meshtags(mesh, 1, ends, numbers), dmesh.meshtags(mesh, 2, half, 5)
    y = ufl.SpatialCoordinate(mesh)[1]
    velocity = ufl.as_vector([6 * y * (1 - y), 0])
    if kind == "function":
        velocity = fem.Function(fem.functionspace(mesh, ("Lagrange", 2, (2,))))
        velocity.interpolate(lambda x: [6 * x[1] * (1 - x[1]), 0 * x[0]])
    own = tf.solve(
        replace(BED, velocity=velocity), tf.Domain.from_tags(mesh, *tags, names={"in": 1}),
        {"in": ENDS["left"], 2: ENDS["right"]}, end=1, regions={5: tf.Region(porosity=0.3)},
        out=tmp_path, output=tf.Output(checkpoint_every=1),
    )  # fmt: skip
    described = tf.solve(
        replace(BED, velocity=["6*y*(1 - y)", 0]), tf.rectangle(1, [6, 4], cell="triangle"), ENDS,
        end=1, regions={"half": tf.Region(where="x > 0.5", porosity=0.3)},
    )  # fmt: skip
    assert own.outlet == pytest.approx(described.outlet, abs=1e-6)
    assert isinstance(own.function, fem.Function) and own.function.function_space.mesh is mesh
    assert summary(tmp_path)["complete"] and not (tmp_path / "case.toml").exists()
    with pytest.raises(tf.InputError, match="another mesh"):
        tf.solve(own.problem.model, tf.rectangle(1, 2), ENDS, end=1)


def test_stepping_by_hand_and_watching():
    watched = []
    whole = tf.run(COLUMN, watch=lambda simulation: watched.append(simulation.t))
    simulation, times = tf.Simulation(COLUMN), []
    start = simulation.function
    while not simulation.finished:
        simulation.step()
        times.append(simulation.t)
    assert times == watched and len(times) == whole.steps
    assert (simulation.result().outlet == whole.outlet).all()
    assert not start.x.array.any()
    with pytest.raises(tf.InputError, match="later end"):
        simulation.step()


def test_an_isotherm_of_ones_own(tmp_path):
    @dataclass(frozen=True)
    class Saturating(tf.Isotherm):
        capacity: float

        def sorbed(self, C):
            return self.capacity * C / (1 + C)

    result = tf.run(replace(COLUMN, model=replace(BED, isotherm=Saturating(2.0))))
    assert result.outlet == pytest.approx(tf.run(COLUMN).outlet, abs=1e-8)
    result.save(tmp_path)
    with pytest.raises(tf.InputError, match='"Saturating" is not known'):
        tf.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tf.solve(BED, COLUMN.mesh, ENDS, end=1, region={}), 'Did you mean "regions"'),
        (lambda: tf.solve(BED, COLUMN.mesh, {"left": 1.0}, end=1), "Give a Boundary"),
        (lambda: tf.solve(BED, "bed.msh", ENDS, end=1), "MeshFile"),
        (lambda: tf.run("case.toml"), "Give a Problem"),
        (lambda: tf.converge("case.toml"), "Give a Problem"),
        (lambda: tf.fit("case.toml", [1], [1], "model.porosity"), "Give a Problem"),
        (lambda: tf.run(COLUMN, resume=True), "need a folder"),
        (lambda: tf.run(COLUMN).breakthrough_time(0.5, "B"), "The choices are: C"),
    ],
)
def test_slips_get_a_message(call, message):
    with pytest.raises(tf.InputError, match=message):
        call()


def alone(rank):
    return replace(COLUMN, model=replace(BED, velocity=1.0 + rank))


@pytest.mark.mpi
@pytest.mark.long
def test_each_rank_runs_its_own_problem_on_comm_self(tmp_path):
    assert json.loads(python(__file__, tmp_path, ranks=2).stdout) == [1, 1]
    for rank in (0, 1):
        curve = table(tmp_path / str(rank) / "outlet.csv")[:, 1:]
        assert curve == pytest.approx(tf.run(alone(rank)).outlet, abs=1e-12)


if __name__ == "__main__":
    rank = MPI.COMM_WORLD.rank
    # Unequal numbers of runs would hang any call that all ranks had to make.
    for _ in range(17 * rank):
        tf.Simulation(alone(rank), MPI.COMM_SELF)
    result = tf.run(alone(rank), f"{sys.argv[1]}/{rank}", comm=MPI.COMM_SELF)
    if sizes := MPI.COMM_WORLD.gather(result.summary()["ranks"]):
        print(json.dumps(sizes))
