"""The cache of compiled forms: shared by runs, proof against kills, and blind to numbers."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
import psutil
import pytest
from dolfinx import jit
from support import command, launcher, python, table
from usage import write_case

import transport_fem as tf
from transport_fem.kernels import library as kernels
from transport_fem.meshes.shelf import Shelf


def start(case, out, cache):
    words = [*launcher(), "-m", "transport_fem", "run", case, "--out", out]
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)}
    return psutil.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def unfinished(cache):
    sources = cache.glob("fenics/*.c")
    return [source for source in sources if not source.with_suffix(".c.cached").exists()]


@pytest.mark.long
def test_two_runs_at_once_on_the_empty_cache_that_a_killed_compilation_left(tmp_path):
    case, cache = write_case(tmp_path / "a.toml"), tmp_path / "cache"
    job = start(case, tmp_path / "killed", cache)
    while job.poll() is None:
        job.suspend()
        if unfinished(cache):
            break
        job.resume()
        time.sleep(0.01)
    job.kill()
    job.communicate()
    assert unfinished(cache)
    jobs = [start(case, tmp_path / name, cache) for name in "ab"]
    for job in jobs:
        output = job.communicate(timeout=300)[0]
        assert job.returncode == 0, output
    assert not unfinished(cache)
    assert (table(tmp_path / "a" / "outlet.csv") == table(tmp_path / "b" / "outlet.csv")).all()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_missing_compiler_is_named(tmp_path, ranks):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "CC": str(tmp_path / "no-cc")}
    case = write_case(tmp_path / "a.toml")
    done = command("run", case, ranks=ranks, status=2, env=environment, cwd=tmp_path)
    assert done.stderr.count("Check that a C compiler is installed") == 1


INTEGRALS = """
from mpi4py import MPI
import ufl
from dolfinx import mesh
from transport_fem.solvers.assembly import integral
from transport_fem.solvers.compiler import compiled

x = ufl.SpatialCoordinate(mesh.create_unit_interval(MPI.COMM_WORLD, 4))[0]
for n in range(1, 9):
    assert abs(integral(compiled(x**n * ufl.dx)) - 1 / (n + 1)) < 1e-14
"""


def test_a_damaged_cache_mends_itself_on_two_ranks_with_no_compiler_on_the_path(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    if shutil.which("gcc", path=Path(sys.executable).parent):
        environment["PATH"] = str(tmp_path)
    python("-c", INTEGRALS, env=environment)
    libraries = sorted(tmp_path.glob("fenics/*.so"))
    sources = sorted(tmp_path.glob("fenics/*.c"))
    marks = sorted(tmp_path.glob("fenics/*.cached"))
    for path in (libraries[0], sources[1], marks[2]):
        path.unlink()
    for path, size in ((libraries[3], 0), (libraries[4], 5000), (libraries[5], 900), (marks[5], 0)):
        os.truncate(path, size)
    libraries[6].write_bytes(libraries[6].read_bytes()[:4096].ljust(libraries[6].stat().st_size))
    untouched = libraries[7].stat().st_mtime_ns
    python("-c", INTEGRALS, env=environment, ranks=2)
    assert all(path.stat().st_size for path in libraries + sources + marks)
    assert libraries[7].stat().st_mtime_ns == untouched


def test_a_kernel_is_mended_if_damaged_and_serves_with_no_cache(tmp_path, monkeypatch):
    def squares(cache):
        monkeypatch.setattr(kernels, "cache_folder", lambda: cache)
        sums, values = np.zeros(1), np.array([3.0, 4.0])
        loaded = kernels.library.__wrapped__("norms")
        loaded.bound("squares", 1, 2, values, None, np.ones(2), sums)()
        return sums[0]

    kernels.library("norms")
    for file in kernels.cache_folder().glob("transport_fem_norms_*"):
        (tmp_path / file.name).write_bytes(file.read_bytes()[:5000])
    assert squares(tmp_path) == 25
    assert max(file.stat().st_size for file in tmp_path.glob("*.so")) > 5000
    (tmp_path / "file").touch()
    assert squares(tmp_path / "file" / "folder") == 25


NUMBERS = {
    "mesh.size": (1.0, 1e-3),
    "mesh.cells": (20, 7),
    "model.porosity": (0.5, 1.0),
    "model.solid_density": (2.0, 0.0),
    "model.velocity": (0.0, 2.0),
    "model.dispersion": (0.05, 0.0),
    "model.source": ("0*x + 2*t^2", "-0.001*x + 0*t^1"),
    "model.initial": (0.0, 0.3),
    "model.exact": ("sin(1*x)", "sin(-0.5*x)"),
    "model.isotherm.capacity": (2.0, 0.0),
    "model.isotherm.affinity": (0.0, 3.0),
    "boundary.left.value": (1.0, 0.0),
}


@pytest.mark.parametrize(
    ("changes", "numbers"),
    [
        ({}, NUMBERS | {"model.decay": (0.0, 1.0)}),
        ({"time.scheme": "midpoint"}, NUMBERS | {"time.step": (1e-4, 2e-4)}),
        (
            {"model.velocity": None},
            {
                "flow.permeability": (1.0, 1e-14),
                "boundary.left.pressure": (1.0, 0.0),
                "boundary.right.pressure": (0.0, -3.0),
                "model.dispersivity": (0.0, 0.1),
                "region.a.where": ("x > 0.5", "x < 0.2"),
                "region.a.dispersion": (0.05, 0.0),
            },
        ),
    ],
)
def test_changing_numbers_compiles_nothing(tmp_path, monkeypatch, changes, numbers):
    case, compile_form, modules = write_case(tmp_path / "a.toml", changes), jit.ffcx_jit, []

    def noting(*arguments, **options):
        compiled = compile_form(*arguments, **options)
        modules.append(compiled[1].__name__)
        return compiled

    def forms_of(values):
        modules.clear()
        tf.run(tf.load_case(case, values | {"time.end": 1e-3}))
        return set(modules)

    monkeypatch.setattr(jit, "ffcx_jit", noting)
    monkeypatch.setattr(Shelf, "find", lambda *_: None)
    first = {key: values[0] for key, values in numbers.items()}
    known = forms_of(first)
    assert known
    for key, (_, value) in numbers.items():
        assert forms_of(first | {key: value}) <= known, key
