"""The commands that get this user a DOLFINx, each of which works as it is printed."""

import json
import os
import platform
import shlex
import shutil
import sys
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

_PACKAGE = Path(__file__).parents[1]


def advice(version: str) -> str:
    """The ways to get DOLFINx on this machine, the best first. Indented lines are commands."""
    conda, wheel = _conda_program(), _wheel_commands(version)
    if conda:
        ways = [
            "Get the FEniCS project's own build from conda-forge:",
            *_conda_commands(conda, version),
        ]
        if wheel:
            ways += ["Or add a third party's build to this Python:", *wheel]
    else:
        ways = ["Add a third party's build to this Python:", *wheel] if wheel else []
        ways.append(
            "The FEniCS project's own build is on conda-forge. For that, install micromamba, mamba "
            "or conda, and run this again: it then prints the commands."
        )
    return "\n".join(ways)


def _command(*words: object) -> str:
    return f"    {shlex.join(map(str, words))}"


def _conda_program() -> str | None:
    """The installed conda program. Where it is a shell function, a variable names its file."""
    variable = os.environ.get
    names = ("micromamba", "mamba", variable("MAMBA_EXE"), "conda", variable("CONDA_EXE"))
    return next((name for name in names if name and shutil.which(name)), None)


def _conda_commands(conda: str, version: str) -> list[str]:
    """Commands for a new environment. They set PATH, since `activate` needs a set-up shell."""
    folder, source = Path.home() / "transport-fem-env", _install_source()
    # Creating it again would delete whatever the user has added.
    action = "install" if (folder / "conda-meta").is_dir() else "create"
    place = ["--yes", "--prefix", folder, "--override-channels", "--channel", "conda-forge"]
    packages = [f"fenics-dolfinx={version}", "petsc=*=real*", "mpich", "c-compiler", "h5py", "pip"]
    pip = [folder / "bin" / "python", "-m", "pip", "install"]
    return [
        _command(conda, action, *place, "python>=3.12", *packages),
        _command(*pip, *source)
        if source
        else f"Give your wheel or clone of transport-fem to `{_command(*pip).strip()}`, and then:",
        f'    export PATH={shlex.quote(str(folder / "bin"))}:"$PATH"',
        "Repeat the last line in each new shell.",
    ]


def _install_source() -> list[str]:
    """What pip installed this package from, if that is still there. No index has the package."""
    if (_PACKAGE.parent / "pyproject.toml").is_file() and (_PACKAGE / "forms").is_symlink():
        return ["--editable", str(_PACKAGE.parent)]
    for installed in distributions(name="transport-fem", path=[str(_PACKAGE.parent)]):
        origin = json.loads(installed.read_text("direct_url.json") or "{}")
        url = urlsplit(origin.get("url", ""))
        if url.scheme == "file" and not Path(url2pathname(url.path)).exists():
            continue
        if vcs := origin.get("vcs_info"):
            return [f"{vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"]
        if url.scheme:
            return [url2pathname(url.path) if url.scheme == "file" else origin["url"]]
    return []


def _wheel_commands(version: str) -> list[str]:
    """Commands for the wheel; none where it does not serve, or would clash with another DOLFINx."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64") or find_spec("dolfinx"):
        return []
    install = _command(sys.executable, "-m", "pip", "install", f"dolfinx-solver-real=={version}.*")
    return [install] if find_spec("pip") else [_command(sys.executable, "-m", "ensurepip"), install]
