"""The advice for a missing DOLFINx fits the machine. `make install-test` follows it to the end."""

import json
import shlex
import sys

import pytest
from usage import attempt, write_case

from transport_fem.base import advice

pytestmark = pytest.mark.cli


@pytest.fixture
def advised(tmp_path, monkeypatch):
    """Gives the message and its commands, for an installed package on Linux with some programs."""
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    monkeypatch.setattr(advice.platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(advice, "_PACKAGE", tmp_path / "transport_fem")
    for name in ("MAMBA_EXE", "CONDA_EXE"):
        monkeypatch.delenv(name, raising=False)
    for name in ("HOME", "PATH"):
        monkeypatch.setenv(name, str(tmp_path))

    def run(*programs, origin=None):
        for name in programs:
            (tmp_path / name).touch(0o755)
        if origin:
            (tmp_path / "transport_fem-1.dist-info").mkdir()
            (tmp_path / "transport_fem-1.dist-info/direct_url.json").write_text(json.dumps(origin))
        status, _, message = attempt(
            "run", write_case(tmp_path / "a.toml"), "--out", tmp_path / "b"
        )
        assert (status, "dolfinx is not installed" in message) == (2, True)
        return message, [shlex.split(line) for line in message.splitlines() if line[0] == " "]

    return run


@pytest.mark.parametrize("programs", [["micromamba", "conda"], ["mamba", "conda"], ["conda"]])
def test_it_names_a_program_that_is_there_and_activates_nothing(advised, tmp_path, programs):
    message, (create, path, wheel) = advised(*programs)
    assert create[:2] == [programs[0], "create"]
    assert "--override-channels --channel conda-forge" in " ".join(create)
    assert path == ["export", f"PATH={tmp_path}/transport-fem-env/bin:$PATH"]
    assert wheel == [sys.executable, "-m", "pip", "install", "dolfinx-solver-real==0.11.*"]
    assert "activate" not in message.replace(str(tmp_path), "")


def test_with_none_it_offers_the_wheel_where_that_serves(advised, monkeypatch):
    assert [words[-1] for words in advised()[1]] == ["dolfinx-solver-real==0.11.*"]
    monkeypatch.setattr(advice.platform, "machine", lambda: "aarch64")
    message, commands = advised()
    assert (commands, "install micromamba, mamba or conda" in message) == ([], True)


def test_it_does_not_overwrite_an_environment(advised, tmp_path):
    (tmp_path / "transport-fem-env" / "conda-meta").mkdir(parents=True)
    assert advised("conda")[1][0][:2] == ["conda", "install"]


def test_it_installs_the_package_from_its_wheel(advised, tmp_path):
    (wheel := tmp_path / "my wheel.whl").touch()
    assert advised("conda", origin={"url": wheel.as_uri()})[1][1][-2:] == ["install", str(wheel)]
    wheel.unlink()
    assert "Give your wheel or clone" in advised("conda")[0]


def test_it_installs_the_package_from_its_commit(advised, tmp_path):
    origin = {"url": tmp_path.as_uri(), "vcs_info": {"vcs": "git", "commit_id": "abc123"}}
    assert advised("conda", origin=origin)[1][1][-1] == f"git+{tmp_path.as_uri()}@abc123"
