"""case.toml in a result folder: the case as run, which runs again from there."""

from __future__ import annotations

import re
import shutil
from contextlib import suppress
from pathlib import Path

import tomli_w

from transport_fem.errors import InputError
from transport_fem.meshes.files import MeshFile
from transport_fem.models.keys import as_tables
from transport_fem.models.problem import Problem
from transport_fem.results.formats import write_csv
from transport_fem.version import __version__

_HEADER = "# The case as run by transport-fem"
_INPUTS = "case-files"


def check_replaceable(folder: Path) -> None:
    """Refuse a folder whose case.toml is the user's own."""
    case = folder / "case.toml"
    if case.is_file() and _HEADER.encode() not in case.read_bytes()[:100]:
        raise InputError(f"The results would replace your own {case}. Choose another folder.")


def write_case(problem: Problem, folder: Path) -> None:
    """Write case.toml with copies of the files that it reads, unless it holds FEniCSx objects."""
    tables, inputs = as_tables(problem), folder / _INPUTS
    for k, (name, boundary) in enumerate(problem.prescribed.items(), 1):
        if boundary.table:
            inputs.mkdir(exist_ok=True)
            file = inputs / f"feed-{k}-{re.sub(r'[^A-Za-z0-9]', '_', name)[:40]}.csv"
            header = problem.model.names if len(boundary.table[0]) > 2 else ["value"]
            write_csv(file, ["t", *header], boundary.table)
            tables["boundary"][name]["table"] = f"{_INPUTS}/{file.name}"
    if isinstance(problem.mesh, MeshFile):
        inputs.mkdir(exist_ok=True)
        mesh = Path(problem.mesh.file)
        for file in [mesh, *problem.mesh.companions()]:
            # A companion outside the mesh's folder is named by a path that still holds.
            with suppress(ValueError, FileNotFoundError):
                copy = inputs / file.relative_to(mesh.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
        tables["mesh"]["file"] = f"{_INPUTS}/{mesh.name}"
    with suppress(TypeError):
        text = f"{_HEADER} {__version__}.\n{tomli_w.dumps(tables)}"
        (folder / "case.toml").write_text(text, encoding="utf-8")
