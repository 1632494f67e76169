"""A checkpoint is refused where anything that it depends on has changed."""

import hashlib
import io
import shutil
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from support import ROOT
from usage import attempt, contents, run, write_case

import transport_fem as tf

pytestmark = pytest.mark.verification

BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, isotherm=tf.Langmuir(2, 1))
ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
SAVING = tf.Output(checkpoint_every=1)


def start(problem, folder):
    tf.run(replace(problem, time=tf.Time(0.2), output=SAVING), folder)


def resume(problem, folder):
    return tf.run(replace(problem, time=tf.Time(0.3)), folder, resume=True)


def assert_refused(problem, folder, message):
    before = contents(folder)
    with pytest.raises(tf.InputError, match=message):
        resume(problem, folder)
    assert contents(folder) == before


def as_first_written(path):
    """Take out of a checkpoint what the first version did not write."""
    arrays, file = np.load(io.BytesIO(path.read_bytes()[:-32])), io.BytesIO()
    np.savez(file, **{k: v for k, v in arrays.items() if k[:4] not in ("mark", "flow")})
    path.write_bytes(file.getvalue() + hashlib.sha256(file.getvalue()).digest())


def line(path, groups=(1, 1, 2, 2), x=(0, 0.25, 0.5, 0.75, 1), ends=(1, 5)):
    """A Gmsh file of four cells, with the regions 1 and 2 and the boundaries 3 and 4."""
    nodes = [f"{k} {at} 0 0" for k, at in enumerate(x, 1)]
    cells = [f"{k} 1 2 {tag} {tag} {k} {k + 1}" for k, tag in enumerate(groups, 1)]
    points = [f"{k + 2} 15 2 {k} {k} {node}" for k, node in enumerate(ends, 3)]
    rows = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "5", *nodes, "$EndNodes"]
    path.write_text("\n".join([*rows, "$Elements", "6", *cells, *points, "$EndElements\n"]))


@pytest.mark.cli
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"groups": (1, 2, 2, 2)}, "the regions differ, since region.2 holds other cells"),
        ({"ends": (5, 1)}, "the boundaries differ, since boundary.3 holds other facets"),
        # Every cell keeps its centre.
        ({"x": (0.05, 0.2, 0.55, 0.7, 1.05)}, "another mesh"),
    ],
)
def test_a_mesh_file_that_has_changed(tmp_path, change, message):
    changes = {
        "mesh": {"file": "a.msh"},
        "model.velocity": 0.0,
        "boundary": {"3": {"kind": "value", "value": 1.0}},
        "region.2.porosity": 0.3,
        "output.checkpoint_every": 2,
    }
    line(tmp_path / "a.msh")
    out = run(case := write_case(tmp_path / "a.toml", changes), tmp_path / "out")
    line(tmp_path / "a.msh", **change)
    outcome = attempt("run", case, "--out", out, "--resume", "--set", "time.end=2")
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.long
def test_the_first_versions_checkpoints_are_checked_as_far_as_they_can_be(tmp_path):
    def problem(velocity="1+t", **change):
        line(tmp_path / "a.msh", **change)
        model, regions = replace(BED, velocity=velocity), {"2": tf.Region(porosity=0.3)}
        return tf.Problem(model, tf.MeshFile(tmp_path / "a.msh"), ENDS, tf.Time(1), regions)

    start(problem(), out := tmp_path / "out")
    as_first_written(out / "checkpoint.npz")
    assert_refused(problem(groups=(2, 2, 2, 2)), out, "the regions or their isotherms differ")
    result = resume(problem(), out)
    assert result.flow_rate == pytest.approx(1.15) and "only in part" in result.warnings[0]


def test_overlapping_regions_in_another_order(tmp_path):
    a, b, c = (
        (where, tf.Region(where=where, porosity=porosity))
        for where, porosity in [("x < 0.3", 0.2), ("x < 0.5", 0.3), ("x > 0.8", 0.4)]
    )
    problem = tf.Problem(BED, tf.interval(1.0, 20), ENDS, tf.Time(1), dict([b, a, c]))
    start(problem, tmp_path)
    assert_refused(replace(problem, regions=dict([a, b, c])), tmp_path, "the regions differ")
    assert resume(replace(problem, regions=dict([c, b, a])), tmp_path).complete


def test_held_boundaries_that_touch_in_another_order(tmp_path):
    held = {"left": tf.Value(1.0), "top": tf.Value(3.0), "right": tf.Outflow()}
    model, mesh = replace(BED, velocity=[1.0, 0.0]), tf.rectangle([1.0, 0.5], [6, 3])
    start(problem := tf.Problem(model, mesh, held, tf.Time(1)), tmp_path)
    assert_refused(replace(problem, boundaries=dict(reversed(held.items()))), tmp_path, "order")


def with_objects(dispersion=0.05, initial=0.0, feed=1.0):
    mesh = dmesh.create_unit_interval(MPI.COMM_WORLD, 20)
    start = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    # No cell's mean depends on `initial`.
    start.interpolate(lambda x: 0.5 + initial * np.cos(20 * np.pi * x[0]))
    model = replace(BED, dispersion=fem.Constant(mesh, dispersion), initial=[start])
    inlet = tf.Inflow(fem.Constant(mesh, feed) * (1 + ufl.SpatialCoordinate(mesh)[0]))
    regions = {"tight": tf.Region(where="x > 0.5", porosity=0.3)}
    return tf.Problem(model, mesh, ENDS | {"left": inlet}, tf.Time(1), regions)


@pytest.mark.long
def test_the_contents_of_functions_and_expressions(tmp_path):
    """The stored file stands for users' own. Never write it again."""
    shutil.copy(ROOT / "tests" / "stored" / "checkpoint-1-marked" / "checkpoint.npz", tmp_path)
    for change, key in [
        ({"dispersion": 0.05001}, "model.dispersion"),
        ({"initial": 0.01}, "model.initial.1"),
        ({"feed": 1.001}, "boundary.left.value"),
    ]:
        assert_refused(with_objects(**change), tmp_path, f"{key} has other values")
    result = resume(with_objects(), tmp_path)
    assert result.complete and result.mass_error < 1e-10 and result.warnings == []


def test_steric_mass_action_that_version_0_2_did_not_convert_is_refused_with_that_cause(tmp_path):
    """The stored files stand for users' own. Never write them again."""
    stored = ROOT / "tests" / "stored" / "checkpoint-2-steric"
    shutil.copytree(stored, out := tmp_path / "out")

    def problem(changes):
        return tf.load_case(stored / "case.toml", changes)

    assert_refused(problem({}), out, "model.isotherm converts each protein .* before version 0.3")
    langmuir = {"kind": "langmuir", "capacity": {"P": 1.0}, "affinity": {"P": 1.0}}
    assert_refused(problem({"model.isotherm": langmuir}), out, r"model\.isotherm\.\S+ differs")
    # In one unit there is nothing to convert.
    assert resume(problem({"units.concentration.P": "mM"}), out).complete

    start(problem({}), tmp_path / "new")
    for unit in ("nM", "mM"):
        other_unit = problem({"units.concentration.P": unit})
        assert_refused(other_unit, tmp_path / "new", "the units of the species in model.isotherm")


@pytest.mark.long
def test_an_isotherm_of_ones_own(tmp_path):
    def problem(power):
        @dataclass(frozen=True)
        class Own(tf.Isotherm):
            def sorbed(self, C):
                return C / (1 + C) ** power

        return tf.Problem(replace(BED, isotherm=Own()), tf.interval(1.0, 20), ENDS, tf.Time(1))

    start(problem(1.0), tmp_path)
    assert_refused(problem(0.999), tmp_path, "model.isotherm has other values")
    assert resume(problem(1.0), tmp_path).complete


@pytest.mark.long
def test_a_warning_outlasts_every_restart(tmp_path):
    model = replace(BED, source="where(t < 0.1, -1, 0)")
    start(problem := tf.Problem(model, tf.interval(1.0, 20), ENDS, tf.Time(1)), tmp_path)
    for _ in range(2):
        assert "A sink asked for more" in resume(problem, tmp_path).warnings[0]
