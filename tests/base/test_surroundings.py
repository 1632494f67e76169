"""What the product finds around it: the libraries' builds, and limits on memory."""

import os

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import pytest
from petsc4py import PETSc
from support import command, python
from usage import attempt, write_case

import transport_fem as tf
from transport_fem.meshes import cgroups

pytestmark = pytest.mark.cli


@pytest.mark.parametrize(
    ("module", "name", "value", "fault"),
    [
        (dolfinx, "__version__", "0.10.0.post2", "this is DOLFINx 0.10.0.post2"),
        (dolfinx, "__version__", "0.12.0.dev0", "this is DOLFINx 0.12.0.dev0"),
        (PETSc, "ScalarType", np.complex128, "PETSc is built for complex numbers"),
        (PETSc, "ScalarType", np.float32, "PETSc is built for single precision"),
        (dolfinx, "default_scalar_type", np.complex64, "PETSc is built for complex numbers"),
    ],
)
def test_an_unfit_library_is_named_at_the_start(tmp_path, monkeypatch, module, name, value, fault):
    case = write_case(tmp_path / "a.toml")
    monkeypatch.setattr(module, name, value)
    status, _, message = attempt("run", case, "--out", tmp_path / "out")
    assert (status, fault in message, list(tmp_path.iterdir())) == (2, True, [case])
    for looked_up in ("Simulation", "run"):
        monkeypatch.delitem(vars(tf), looked_up, raising=False)
    for use in (lambda: tf.Simulation, lambda: tf.run(tf.load_case(case))):
        with pytest.raises(ImportError, match=fault):
            use()


def test_an_old_dolfinx_is_named_although_it_lacks_what_is_imported(tmp_path):
    (tmp_path / "dolfinx.py").write_text('__version__ = "0.9.0"')
    case = write_case(tmp_path / "a.toml")
    done = python("-m", "transport_fem", "run", case, cwd=tmp_path, status=2)
    assert "this is DOLFINx 0.9.0" in done.stderr
    assert "Traceback" not in done.stderr


def test_petsc_still_writes_the_log_that_is_asked_for_as_a_command_ends(tmp_path):
    case = write_case(tmp_path / "a.toml", {"output.plots": False})
    asked = os.environ | {"PETSC_OPTIONS": "-log_view"}
    assert "Performance Summary" in command("run", case, cwd=tmp_path, env=asked).stdout


V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,cpu,memory\n"
V2 = "42 32 0:39 / {} rw - cgroup2 cgroup2 rw\n"
OLD, NEW = "sys/fs/cgroup/memory/{}memory.limit_in_bytes", "sys/fs/cgroup/{}memory.max"
TIGHT, LOOSE = 50_000_000, 9_000_000_000
TREES = {
    "own": ("0::/a/b", "", {NEW.format("a/b/"): TIGHT, NEW.format("a/"): LOOSE}),
    "above": (
        "0::/a/b:c/d",
        V2.format("/sys/fs/cgroup"),
        {NEW.format("a/b:c/d/"): "max", NEW.format("a/"): TIGHT, NEW.format("a/other/"): 1},
    ),
    "root": ("0::/../elsewhere", V2.format("/sys/fs/cgroup"), {NEW.format(""): TIGHT}),
    "moved": ("0::/a", V2.format(r"/my\040groups"), {"my groups/a/memory.max": TIGHT}),
    "version 1 beside 2": (
        "5:pids:/p\n4:cpu,memory:/job/step\n0::/",
        V1.format("/") + V2.format("/sys/fs/cgroup/unified"),
        {OLD.format("job/step/"): 2**63 - 4096, OLD.format("job/"): TIGHT, OLD.format("p/"): 1},
    ),
    "container": ("4:memory:/box/7/a", V1.format("/box/7"), {OLD.format("a/"): TIGHT}),
    "out of sight": (
        "4:memory:/box/7",
        V1.format("/box/7"),
        {
            OLD.format(""): LOOSE,
            "sys/fs/cgroup/memory/memory.stat": f"rss 1\nhierarchical_memory_limit {TIGHT}",
        },
    ),
}


@pytest.mark.unit
@pytest.mark.parametrize("tree", TREES)
def test_the_tightest_memory_limit_counts(tmp_path, monkeypatch, tree):
    groups, mounts, files = TREES[tree]
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    tf.interval(1, 10).build()
    with pytest.raises(tf.InputError, match=r"too big for memory.* 50 MB are there"):
        tf.rectangle(1, 300).build()
