"""The cache of compiled forms: shared by runs, proof against kills, and blind to numbers."""

import logging
import os
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import psutil
import pytest
import ufl
from dolfinx import fem, mesh
from support import command, launcher, python, table
from usage import write_case

import transport_fem as tf
from transport_fem.fem.solvers import compiler
from transport_fem.kernels import cache as kernel_cache
from transport_fem.kernels import library as kernels
from transport_fem.kernels import toolchain
from transport_fem.meshes.collective_cache import CollectiveCache

pytestmark = pytest.mark.verification


def start(case, out, cache):
    words = [*launcher(), "-m", "transport_fem", "run", case, "--out", out]
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)}
    return psutil.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def unfinished(cache):
    return list(cache.glob("fenics/transport_fem/build_*/new/*.c"))


def entries(cache, kind="form"):
    return sorted(cache.glob(f"fenics/transport_fem/{kind}_*"))


@pytest.mark.cli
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
    left_by_the_kill = unfinished(cache)
    assert left_by_the_kill
    jobs = [start(case, tmp_path / name, cache) for name in "ab"]
    for job in jobs:
        output = job.communicate(timeout=300)[0]
        assert job.returncode == 0, output
    assert unfinished(cache) == left_by_the_kill
    assert (table(tmp_path / "a" / "outlet.csv") == table(tmp_path / "b" / "outlet.csv")).all()


WITHOUT_LOCKS = """
import errno, fcntl, sys
from transport_fem.cli import main

def refuse(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock = fcntl.lockf = refuse
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.mpi
@pytest.mark.long
def test_a_sweep_on_four_ranks_fills_an_empty_cache_that_has_no_locks(tmp_path):
    case = write_case(tmp_path / "a.toml", {"output.plots": False})
    sweep = ["sweep", case, "--over", "model.velocity=1,2,3,4", "--out", tmp_path / "out"]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    python("-c", WITHOUT_LOCKS, *sweep, ranks=4, env=environment)
    assert len(list((tmp_path / "out").rglob("outlet.csv"))) == 4
    assert entries(tmp_path) and entries(tmp_path, "kernel") and not entries(tmp_path, "build")


@pytest.mark.mpi
@pytest.mark.long_after(1)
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
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.compiler import compile_form

x = ufl.SpatialCoordinate(mesh.create_unit_interval(MPI.COMM_WORLD, 4))[0]
for n in range(1, 9):
    assert abs(integral(compile_form(x**n * ufl.dx)) - 1 / (n + 1)) < 1e-14
"""


@pytest.mark.cli
@pytest.mark.long
def test_a_damaged_cache_mends_itself_on_two_ranks_with_no_compiler_on_the_path(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    if shutil.which("gcc", path=Path(sys.executable).parent):
        environment["PATH"] = str(tmp_path)
    python("-c", INTEGRALS, env=environment)
    libraries, checksums = (
        [entry / name for entry in entries(tmp_path)] for name in ("library.so", "checksum")
    )
    for path in (libraries[0], checksums[1]):
        path.unlink()
    for path, size in ((libraries[3], 0), (libraries[4], 5000), (checksums[5], 0)):
        os.truncate(path, size)
    libraries[6].write_bytes(libraries[6].read_bytes()[:4096].ljust(libraries[6].stat().st_size))
    untouched = libraries[7].stat().st_mtime_ns
    python("-c", INTEGRALS, env=environment, ranks=2)
    assert all(path.stat().st_size for path in libraries + checksums)
    assert libraries[7].stat().st_mtime_ns == untouched


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """An empty cache, in the folder that this gives."""
    kernels.library("algebra")  # Every kernel is called through this one, which stays loaded.
    monkeypatch.setattr(compiler, "_loaded", {})
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: tmp_path / "fenics")
    return tmp_path


def sum_of_squares():
    """3^2 + 4^2, by a kernel that is looked up anew."""
    sums, values = np.zeros(1), np.array([3.0, 4.0])
    kernels.library.__wrapped__("norms").bound("squares", 1, 2, values, None, np.ones(2), sums)()
    return sums[0]


def interpolated_cube():
    """x^3 at x = 2, by an expression that is looked up anew."""
    line = mesh.create_interval(MPI.COMM_SELF, 1, [0.0, 2.0])
    function = fem.Function(fem.functionspace(line, ("Lagrange", 1)))
    compiler._loaded.clear()
    compiler.interpolate(function, ufl.SpatialCoordinate(line)[0] ** 3)
    return function.x.array.max()


def test_a_kernel_is_mended_if_damaged(own_cache):
    assert sum_of_squares() == 25
    (library,) = own_cache.rglob("*.so")
    # This process has the file itself in its memory.
    start = library.read_bytes()[:5000]
    library.unlink()
    library.write_bytes(start)
    assert sum_of_squares() == 25
    assert library.stat().st_size > 5000


def test_forms_and_kernels_serve_with_a_cache_that_cannot_be_made(own_cache):
    (own_cache / "fenics").touch()
    assert (sum_of_squares(), interpolated_cube(), interpolated_cube()) == (25, 8, 8)


@pytest.mark.unit
def test_the_slower_of_two_compilations_leaves_the_entry_of_the_faster(tmp_path):
    def build(name, meanwhile=lambda: None):
        def write(folder):
            meanwhile()
            (folder / "library.so").write_text(name)

        return kernel_cache._make_entry(tmp_path / "entry", write, lambda p: Path(p).read_text())

    assert build("slow", meanwhile=lambda: build("fast")) == "slow"
    assert [file.read_text() for file in tmp_path.rglob("*.so")] == ["fast"]


@pytest.mark.unit
def test_a_failed_compilation_quotes_the_compiler_and_changes_no_setting(own_cache, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-fno-such-flag")
    before = dict(os.environ), list(logging.root.handlers)
    with pytest.raises(tf.InputError, match=r"form could not be compiled.*-fno-such-flag"):
        interpolated_cube()
    assert (dict(os.environ), logging.root.handlers) == before


def test_other_flags_give_other_forms_and_kernels(own_cache, monkeypatch):
    for flags in ("-O1", "-O1 -march=native", "-O1"):
        monkeypatch.setenv("CFLAGS", flags)
        assert (sum_of_squares(), interpolated_cube()) == (25, 8)
    assert len(entries(own_cache)) == len(entries(own_cache, "kernel")) == 2


# It prints a macro for the processor, and makes an empty file of what follows -o.
STAND_IN_COMPILER = """#!/bin/sh
echo "#define __${PROCESSOR}__ 1"
for word; do [ "$previous" = -o ] && : > "$word"; previous=$word; done
exit 0
"""


def entry_for(flags=()):
    """The name of the entry that some code is found in, once it is there."""
    for _ in range(2):
        library = kernel_cache.load_or_compile("kernel", "code", lambda: "", flags, Path)
    return library.parent.name


@pytest.mark.parametrize("place", ["CC", "CFLAGS", "CPPFLAGS", "DOLFINx's options"])
def test_unlike_machines_do_not_share_native_code(own_cache, monkeypatch, place):
    (own_cache / "cc").write_text(STAND_IN_COMPILER)
    (own_cache / "cc").chmod(0o755)
    monkeypatch.setenv("CC", str(own_cache / "cc"))

    def entry_on(processor, flags=()):
        monkeypatch.setenv("PROCESSOR", processor)
        toolchain._predefined_macros.cache_clear()
        return entry_for(flags)

    assert entry_on("AVX2") == entry_on("AVX512F")
    flags = []
    if place.isupper():
        monkeypatch.setenv(place, f"{os.environ.get(place, '')} -march=native")
    else:
        flags = ["-march=native"]
    assert entry_on("AVX2", flags) != entry_on("AVX512F", flags) == entry_on("AVX512F", flags)


def test_each_compiler_has_its_own_entries_and_a_machine_with_none_takes_any(
    own_cache, monkeypatch
):
    monkeypatch.setenv("CC", "site-cc")
    names = []
    for version in ("12", "13"):
        (own_cache / version).mkdir()
        (own_cache / version / "site-cc").write_text(STAND_IN_COMPILER)
        (own_cache / version / "site-cc").chmod(0o755)
        monkeypatch.setenv("PATH", str(own_cache / version))
        names.append(entry_for())
    monkeypatch.setenv("PATH", str(own_cache))
    assert names[0] != names[1] and entry_for() in names


@pytest.mark.unit
def test_the_compiler_is_called_right_from_a_folder_whose_name_has_a_space(monkeypatch):
    for name in ("CC", "CPPFLAGS", "CFLAGS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "base_prefix", "/my work/env")
    monkeypatch.setattr(sysconfig, "get_config_var", {"CC": "gcc -B /my work/env/bin"}.get)
    assert toolchain._command() == ["gcc", "-B", "/my work/env/bin"]


GLOBAL_SYMBOLS = """
import os, sys
sys.setdlopenflags(sys.getdlopenflags() | os.RTLD_GLOBAL)
import transport_fem as tf

for case in sys.argv[1:]:
    print(tf.run(tf.load_case(case)).outlet.sum())
"""


@pytest.mark.cli
@pytest.mark.long
def test_kernels_stay_apart_when_libraries_are_loaded_with_global_symbols(tmp_path):
    freundlich = {"kind": "freundlich", "coefficient": 2.0, "exponent": 0.7}
    cases = [
        write_case(tmp_path / "a.toml"),
        write_case(tmp_path / "b.toml", {"model.isotherm": freundlich}),
    ]
    printed = python("-c", GLOBAL_SYMBOLS, *cases).stdout
    sums = [tf.run(tf.load_case(case)).outlet.sum() for case in cases]
    assert list(map(float, printed.split())) == pytest.approx(sums, rel=1e-12)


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


@pytest.mark.long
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
    case = write_case(tmp_path / "a.toml", changes)

    def forms_of(values):
        tf.run(tf.load_case(case, values | {"time.end": 1e-3}))
        return set(compiler._loaded)

    monkeypatch.setattr(compiler, "_loaded", {})
    monkeypatch.setattr(CollectiveCache, "find", lambda *_: None)
    first = {key: values[0] for key, values in numbers.items()}
    known = forms_of(first)
    assert known
    for key, (_, value) in numbers.items():
        assert forms_of(first | {key: value}) == known, key
