"""Each tutorial's first steps work as typed, in a new shell and with the .venv of `make setup`."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from pages import BLOCK
from support import ROOT, long

_needs_setup = pytest.mark.skipif(
    not (ROOT / ".venv").is_dir(), reason="the package was not installed by `make setup`"
)
pytestmark = [pytest.mark.cli, _needs_setup]


def first_steps(page):
    """A shell script of a page's blocks, up to the first that calls transport-fem."""
    lines = []
    for _, language, code in BLOCK.findall((ROOT / "docs" / page).read_text("utf-8")):
        if name := re.match(r"# (\S+\.(?:toml|py))\n", code):
            lines.append(f"cat >{name[1]} <<'END'\n{code}END")
        elif language == "sh":
            lines.append(code)
            if code.startswith("transport-fem"):
                return "\n".join(lines)
    raise AssertionError(f"{page} never calls transport-fem")


def in_new_shell(script, home):
    """What a script prints. It starts in the clone, with only the system's programs on PATH."""
    cache = os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")
    done = subprocess.run(
        ["bash", "--noprofile", "--norc", "-e", "-c", script],
        cwd=ROOT,
        env={"HOME": str(home), "PATH": os.defpath, "XDG_CACHE_HOME": str(cache)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("page", "written"),
    [
        ("chromatography.md", "gradients/gradients.toml"),
        ("scale-up.md", "scale-up/lab-column.csv"),
        long("groundwater.md", "site/site-results/report.html"),
        long("well-record.md", "well/site-results/report.html"),
        long("numerics.md", "orders/wave-convergence/order.png"),
    ],
)
def test_a_tutorial_starts_as_typed(page, written, tmp_path):
    in_new_shell(first_steps(page), tmp_path)
    assert (tmp_path / written).is_file()


def test_python_and_mpirun_are_those_of_the_installation_in_any_folder(tmp_path):
    printed = in_new_shell("source .venv/bin/activate\ncd\ntype -P python mpirun", tmp_path)
    folders = [Path(line).parent.resolve() for line in printed.splitlines()]
    assert folders == [(ROOT / ".venv" / "bin").resolve()] * 2
