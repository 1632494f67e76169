"""Commands under launchers that connect their tasks, under those that do not, and in task farms."""

import os
import shlex
import subprocess
import sys

import pytest
from support import EXAMPLES, MPIRUN, command, python, summary
from usage import attempt, write_case

from transport_fem.outputs.folder.staging import StagingFolder

pytestmark = pytest.mark.cli

SRUN = {"SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "1"}
HYDRA = {"PMI_SIZE": "2", "PMI_RANK": "1"}


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_case("a.toml", {"output.plots": False})


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (SRUN, ["srun started", "--mpi=pmix"]),
        (OPEN_MPI, ["Open MPI's mpirun started", "that DOLFINx is built with"]),
        (HYDRA, ["mpirun or mpiexec started"]),
    ],
)
def test_unconnected_copies_need_a_folder_each(case, tmp_path, monkeypatch, variables, words):
    # This also starts MPI, before the launcher is feigned.
    assert attempt("run", case, "--out", "plain").err == ""
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    other_task = StagingFolder(tmp_path / "shared")
    status, _, message = attempt("run", case, "--out", "shared")
    other_task.close([])
    error = message.splitlines()[-1]
    assert status == 2 and all(word in error for word in ["is writing to shared", *words])
    status, printed, message = attempt("run", case, "--out", "own")
    assert (status, summary("own")["complete"], "Results are in own" in printed) == (0, True, True)
    assert message.startswith("Warning: ") and all(word in message for word in words)


def test_a_batch_script_is_no_launcher(case, monkeypatch):
    for name in ("SLURM_NTASKS", "SLURM_PROCID"):
        monkeypatch.setenv(name, SRUN[name])
    status, _, message = attempt("run", case)
    assert (status, message) == (0, "")


@pytest.mark.long
def test_a_task_of_a_farm_writes_speaks_and_runs(case, tmp_path):
    farm = os.environ | {"PMIX_RANK": "1", "PMIX_NAMESPACE": "farm"}
    assert "Wrote pulse.toml" in command("new", "pulse", env=farm).stdout
    assert (tmp_path / "pulse.toml").read_bytes() == (EXAMPLES / "pulse.toml").read_bytes()
    assert "absent.toml does not exist" in command("run", "absent.toml", status=2, env=farm).stderr
    assert "Results are in a-results" in command("run", case, env=farm).stdout


@pytest.mark.mpi
@pytest.mark.long
def test_each_task_of_mpirun_may_write_examples_before_it_starts_mpi(tmp_path):
    program = f"{shlex.quote(sys.executable)} -m transport_fem"
    script = f"{program} new pulse --out own-$PMI_RANK$PMIX_RANK && {program} new lab-column && "
    done = subprocess.run(
        [MPIRUN, "-n", "2", "sh", "-c", f"{script} {program} run absent.toml"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    written = sorted(str(file.relative_to(tmp_path)) for file in tmp_path.rglob("*.*"))
    assert written == ["lab-column.csv", "lab-column.toml", "own-0/pulse.toml", "own-1/pulse.toml"]
    assert done.stdout.count("Wrote lab-column") == 1
    assert done.stderr == "error: absent.toml does not exist. Check the name and the folder.\n"


# pkl5 is made to treat all above 100 bytes as it treats all above 2 GiB on an older MPI.
LARGE_MESSAGES = """
from mpi4py import MPI
from mpi4py.util import pkl5
import numpy as np
from transport_fem.base import parallel

pkl5._bigmpi.blocksize = 100
comm, rows = MPI.COMM_WORLD, [np.arange(100_000.0), -np.arange(70_000.0)]
own = rows[comm.rank]
assert np.array_equal(np.concatenate(parallel.allgather(comm, own)), np.concatenate(rows))
assert np.array_equal(parallel.broadcast(comm, own), rows[0])
assert np.array_equal(parallel.scatter(comm, parallel.gather(comm, own)), own)
assert parallel.on_root(comm, own.copy).flags.writeable
"""


@pytest.mark.mpi
def test_large_objects_arrive_whole():
    python("-c", LARGE_MESSAGES, ranks=2)
