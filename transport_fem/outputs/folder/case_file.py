"""case.toml in a result folder: the case as run, which runs again from there."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from transport_fem.base.file_formats import digest, naming, write_csv
from transport_fem.meshes.files import MeshFile
from transport_fem.models.boundaries import Prescribed
from transport_fem.models.keys import as_tables
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.copies import copy_mesh, copy_raster
from transport_fem.outputs.folder.names import CASE, INPUTS
from transport_fem.version import __version__

HEADER = "# The case as run by transport-fem"


def case_name(number: int) -> str:
    """That of one of several cases in a folder, from 1."""
    return CASE if number == 1 else f"case-{number}.toml"


def write_case(problem: Problem, folder: Path, number: int = 1) -> None:
    """Write case.toml with copies of the files that it reads, unless it holds FEniCSx objects."""
    tables, case = as_tables(problem), folder / case_name(number)
    inputs = INPUTS if number == 1 else f"{INPUTS}/case-{number}"
    fed = [
        ("boundary", *pair)
        for pair in problem.boundaries.items()
        if isinstance(pair[1], Prescribed)
    ]
    fed += [("well", name, well.feed) for name, well in problem.wells.items()]
    for k, (table, name, feed) in enumerate(fed, 1):
        if feed.table:
            (folder / inputs).mkdir(parents=True, exist_ok=True)
            file = f"{inputs}/feed-{k}-{re.sub(r'[^A-Za-z0-9]', '_', name)[:40]}.csv"
            header = problem.model.names if len(feed.table[0]) > 2 else ["value"]
            write_csv(folder / file, ["t", *header], feed.table)
            tables[table][name]["table"] = file
    rasters = dict.fromkeys(Path(one.raster.raster) for one in problem.rasters.values())
    names = {
        str(file): copy_raster(file, folder, f"{inputs}/raster-{k}")
        for k, file in enumerate(rasters, 1)
    }
    if names:
        _rename_rasters(tables, names)
    if isinstance(problem.mesh, MeshFile):
        tables["mesh"]["file"] = copy_mesh(problem.mesh, folder, inputs)
    with suppress(TypeError), naming(case):
        text = f"{HEADER} {__version__}.\n{tomli_w.dumps(tables)}"
        case.write_text(text, encoding="utf-8")


def _rename_rasters(value: Any, names: dict[str, str]) -> None:
    if isinstance(value, dict) and isinstance(file := value.get("raster"), str):
        value["raster"] = names.get(file, file)
    for entry in (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    ):
        _rename_rasters(entry, names)


def fingerprint(folder: Path, names: Collection[str]) -> str:
    """What tells the case among some files from another, whichever version wrote it; or nothing."""
    if CASE not in names:
        return ""
    inputs = [digest(folder / name) for name in sorted(set(names)) if name.startswith(INPUTS)]
    body = (folder / CASE).read_bytes().partition(b"\n")[2]
    return hashlib.sha256(body + "".join(inputs).encode()).hexdigest()
