"""The field under a report's slider. Run as a script, it writes the pages of a known field."""

import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import long, python
from usage import write_case

import transport_fem as tf
from transport_fem.fem.thinning_grid import MOST_POINTS
from transport_fem.results.snapshots import LocalSnapshots, SnapshotRecorder, shown_field
from transport_fem.simulation.run import Run

pytestmark = pytest.mark.verification

# The mesh, the space, and the points that are read, each with the field there at t = 0.
ON_THE_CUT = {(0.5, 1.0): 5.5, (1.7, 2.2): 11.5}
IN_THE_PLANE = {(0.3, 0.2): 0.7, (1.8, 0.9): 3.6}
MESHES = {
    "sheet": (tf.rectangle((2, 1), (6, 3)), {}, IN_THE_PLANE),
    "box": (tf.box((2, 1, 3), (4, 3, 5)), {}, ON_THE_CUT),
    "hole": ("hole.msh", {"degree": 2}, IN_THE_PLANE),
    "cylinder": (tf.rectangle((2, 1), (6, 3), axisymmetric=True), {}, IN_THE_PLANE),
    # Each volume has the value at its centre throughout.
    "volumes": (tf.rectangle((2, 1), (4, 2)), {"method": "finite-volume"}, {(0.6, 0.1): 1.25}),
    "fine": (tf.rectangle((2, 1), (310, 150)), {}, IN_THE_PLANE),
    "fine box": (tf.box((2, 1, 3), (160, 3, 160)), {}, ON_THE_CUT),
}


def write_hole(path):
    """Triangles that fill 2 by 1, but for a hole around (1, 0.5)."""
    x, y = np.meshgrid(np.linspace(0, 2, 6), np.linspace(0, 1, 4))
    squares = [k for k in range(17) if k % 6 < 5 and k != 8]
    cells = [corners for k in squares for corners in ([k, k + 1, k + 7], [k, k + 7, k + 6])]
    points = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    meshio.write_points_cells(path, points, [("triangle", cells)], file_format="gmsh22")


def rising(name, folder, end=1.0, **output):
    """The field x + 2 y + 4 z + t."""
    mesh, space, _ = MESHES[name]
    mesh = tf.MeshFile(folder / mesh) if isinstance(mesh, str) else mesh
    model = tf.Diffusion(
        diffusivity=1e-9, source=1.0, initial="x + 2*y" + " + 4*z" * ("box" in name)
    )
    time, output = tf.Time(end, step=0.25), tf.Output(estimate=False, **output)
    return tf.Problem(model, mesh, time=time, space=tf.Space(**space), output=output)


def assert_rises(report, name):
    (field,), points = report.figures, MESHES[name][2]
    for frame in (1, 3, 4):
        assert report.slide(frame) == f"t = {frame / 4:g}"
        for point, value in points.items():
            *place, read = map(float, field.point_at(*point).values())
            assert place == pytest.approx(point, abs=0.01)
            assert read == pytest.approx(value + frame / 4, abs=0.01 * max(points.values()))
    labels = (
        ["axial position", "radius"] if name == "cylinder" else ["x", "z" if "box" in name else "y"]
    )
    assert set(labels) <= set(field.written())
    assert field.painted() > 10_000 and ("finer than" in report.text) == ("fine" in name)
    assert ("on the cut y = 0.5" in report.text) == ("box" in name)
    if name == "hole":
        assert not field.point_at(1, 0.5) and field.point_at(0.75, 0.5)


@pytest.mark.cli
@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["box", "hole", *map(long, ["sheet", "cylinder", "volumes", "fine", "fine box"])]
)
def test_a_map_shows_the_field_at_each_time(name, browse, tmp_path):
    write_hole(tmp_path / "hole.msh")
    tf.run(rising(name, tmp_path)).save_report(tmp_path / "a.html")
    assert_rises(report := browse(tmp_path / "a.html"), name)
    report.figures[0].drag((0.2, 0.1), (0.6, 0.3))
    assert report.figures[0].range("x") == pytest.approx([0.2, 0.6], abs=0.02)
    assert report.figures[0].proportion() == pytest.approx(1, abs=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize("names", [["sheet"], long(["box", "hole", "volumes", "fine", "fine box"])])
@pytest.mark.long
def test_two_ranks_go_on_from_the_frames_of_one(names, browse, tmp_path):
    write_hole(tmp_path / "hole.msh")
    for name in names:
        tf.run(rising(name, tmp_path, 0.5, checkpoint_every=1), tmp_path / name)
    python(__file__, tmp_path, *names, ranks=2)
    for name in names:
        assert_rises(browse(tmp_path / name / "report.html"), name)
    assert "The field lies on several ranks" in (tmp_path / "alone.html").read_text("utf-8")


def test_frames_change_no_result_and_cost_no_further_run(tmp_path, monkeypatch):
    case, steps, step = write_case(tmp_path / "a.toml", {"mesh.cells": None}), [], Run.step
    monkeypatch.setattr(Run, "step", lambda run, until: (steps.append(until), step(run, until)))
    plain = tf.run(tf.load_case(case, {"output.plots": False}))
    count, shown = len(steps), tf.run(tf.load_case(case), tmp_path / "out")
    assert len(steps) == 2 * count and np.array_equal(plain.outlet, shown.outlet)
    assert plain.details.local_snapshots is None and len(shown.details.local_snapshots.taken) > 20
    assert "Profile" in plain._repr_html_()


@pytest.mark.unit
@settings(derandomize=True, deadline=None)
@given(st.integers(1, 5000), st.floats(0.1, 12), st.integers(1, 10**7), st.integers(1, 30))
def test_frames_are_few_and_leave_no_long_gap_in_time_or_in_steps(steps, power, size, species):
    times, C = 7 * (np.arange(steps + 1) / steps) ** power, np.zeros((species, 1))
    nodes = SimpleNamespace(count_overall=min(size, MOST_POINTS), points=None)
    frames = SnapshotRecorder(shown_field(nodes), C, 7.0)
    for t in times[1:]:
        C[:] = t
        frames.see(t, C)
    taken = sorted(frames.local_snapshots().taken, key=lambda frame: frame[0])
    kept = [t for t, _ in taken]
    assert all((values == t).all() for t, values in taken) and kept[0] == 0
    assert len(kept) <= 61 and (
        len(kept) <= 13 or len(kept) * species * min(size, MOST_POINTS) < 2e6
    )
    assert np.diff([*kept, 7]).max() <= 7 / 8 + np.diff(times).max() + 1e-9
    assert np.diff(np.searchsorted(times, [*kept, 7])).max() <= 16 + 0.7 * steps


def test_a_page_stays_small_whatever_the_mesh_and_the_number_of_species(tmp_path):
    """Only so many nodes are kept of any mesh. Noise stands for what many species would do."""

    def size(result, species):
        points, random = result.details.local_snapshots.points, np.random.default_rng(0)
        assert len(points) <= MOST_POINTS
        taken = [(t, random.random((species, len(points)))) for t in np.linspace(0, 0.2, 61)]
        details = replace(result.details, local_snapshots=LocalSnapshots(points, taken))
        replace(result, details=details).save_report(tmp_path / "a.html")
        return (tmp_path / "a.html").stat().st_size

    fine = tf.run(rising("fine", tmp_path, 0.25))
    assert fine.details.final.nodes.count > MOST_POINTS and 5e6 < size(fine, 1) < 8e6
    changes = {"mesh.cells": 3000, "time.end": 0.25, "time.step": 0.25, "output.estimate": False}
    changes |= {"output.samples": 20_000, "output.probes": np.linspace(0, 1, 30)[:, None].tolist()}
    assert size(tf.run(tf.load_case(write_case(tmp_path / "a.toml", changes))), 1) < 1.4e6


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in sys.argv[2:]:
        result = tf.run(rising(name, folder), folder / name, resume=True)
    if MPI.COMM_WORLD.rank == 1:
        (folder / "alone.html").write_text(result._repr_html_(), "utf-8")
