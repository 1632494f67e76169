"""case.toml in a result folder: the case as run, with copies of every file that it reads.

A mesh or a raster that cannot be read is passed over here, and is refused where it is used.
"""

from __future__ import annotations

import hashlib
import os
import re
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import digest, write_csv
from transport_fem.base.writing import atomic_write, write_file
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.rasters import raster_files
from transport_fem.models.boundaries import BoundaryWithData
from transport_fem.models.keys import as_tables
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.names import CASE, INPUTS
from transport_fem.version import __version__

HEADER = "# The case as run by transport-fem"
# A default that was left out is saved as a comment, so that the case loads as it was.
_SAMPLES_GIVEN, _SAMPLES_LEFT_OUT = "\n[output]\nsamples = ", "\n[output]\n# samples = "


def case_name(number: int) -> str:
    """The file name of one of several cases in a folder, which count from 1."""
    return CASE if number == 1 else f"case-{number}.toml"


def write_case(problem: Problem, folder: Path, number: int = 1) -> None:
    """Write case.toml with copies of the files that it reads, unless it holds FEniCSx objects."""
    tables = as_tables(problem)
    inputs = INPUTS if number == 1 else f"{INPUTS}/case-{number}"
    feeds = [
        ("boundary", name, boundary)
        for name, boundary in problem.boundaries.items()
        if isinstance(boundary, BoundaryWithData)
    ]
    feeds += [("well", name, well.feed) for name, well in problem.wells.items()]
    for k, (table, name, feed) in enumerate(feeds, 1):
        if feed.table:
            (folder / inputs).mkdir(parents=True, exist_ok=True)
            file = f"{inputs}/feed-{k}-{re.sub(r'[^A-Za-z0-9]', '_', name)[:40]}.csv"
            header = problem.model.names if len(feed.table[0]) > 2 else ["value"]
            write_csv(folder / file, ["t", *header], feed.table)
            tables[table][name]["table"] = file
    rasters = dict.fromkeys(Path(mapped.raster.raster) for mapped in problem.rasters.values())
    copies = {
        str(raster): _copy_raster(raster, folder, f"{inputs}/raster-{k}")
        for k, raster in enumerate(rasters, 1)
    }
    if copies:
        _rename_rasters(tables, copies)
    if isinstance(problem.mesh, MeshFile):
        tables["mesh"]["file"] = _copy_mesh(problem.mesh, folder, inputs)
    if problem.site:
        # A model may be very large, so the case names it where it is.
        tables["flow"]["modflow"] = str(problem.site.model.folder)
    with suppress(TypeError):
        text = f"{HEADER} {__version__}.\n{tomli_w.dumps(tables)}"
        if not problem.output.samples_given:
            text = text.replace(_SAMPLES_GIVEN, _SAMPLES_LEFT_OUT)
        write_file(folder / case_name(number), text.encode())


def case_files_digest(folder: Path, names: Collection[str]) -> str:
    """The hash of case.toml and its copies among some files; empty if case.toml is not there.

    A manifest stores it, so it must not change. The header is left out, as it tells the version.
    Default samples count as given, as version 0.2 saved them.
    """
    if CASE not in names:
        return ""
    inputs = [digest(folder / name) for name in sorted(set(names)) if name.startswith(INPUTS)]
    body = (folder / CASE).read_bytes().partition(b"\n")[2]
    body = body.replace(_SAMPLES_LEFT_OUT.encode(), _SAMPLES_GIVEN.encode())
    return hashlib.sha256(body + "".join(inputs).encode()).hexdigest()


def _rename_rasters(value: Any, copies: dict[str, str]) -> None:
    """Have some tables name the copies of their rasters."""
    if isinstance(value, dict):
        if isinstance(file := value.get("raster"), str):
            value["raster"] = copies.get(file, file)
        value = list(value.values())
    if isinstance(value, list):
        for entry in value:
            _rename_rasters(entry, copies)


def _copy_raster(file: Path, folder: Path, subfolder: str) -> str:
    """Copy a raster into a subfolder of a result folder, and give its name there."""
    with suppress(InputError):
        for source in raster_files(file):
            _copy(source, folder / subfolder / source.name)
    return f"{subfolder}/{file.name}"


def _copy_mesh(mesh: MeshFile, folder: Path, inputs: str) -> str:
    """Copy a mesh into the subfolder `inputs` of a result folder, and give its name there."""
    copies = mesh_copies(mesh, inputs)
    for name, source in copies.items():
        _copy(source, folder / name)
    main, *companions = copies
    relative_paths = {
        str(copies[name]): os.path.relpath(name, Path(main).parent)
        for name in companions
        if copies[name].is_absolute()
    }
    # The parts of an Abaqus file may name further parts. The arrays of an XDMF file name nothing.
    for name in copies if main.lower().endswith(".inp") else [main]:
        if relative_paths and (folder / name).is_file():
            _replace_paths(folder / name, relative_paths)
    return main


def mesh_copies(mesh: MeshFile, inputs: str = INPUTS) -> dict[str, Path]:
    """By the name of its copy in a result folder: a mesh file, then each file that it refers to."""
    main, companions = Path(mesh.file), []
    with suppress(InputError):
        companions = mesh.companions()
    near = [main, *(file for file in companions if file.is_relative_to(main.parent))]
    places = {Path(os.path.normpath(file.absolute())): file for file in near}
    top = os.path.commonpath([place.parent for place in places])
    copies = {f"{inputs}/{place.relative_to(top)}": file for place, file in places.items()}
    # The others are named by a path from the root.
    beside_main = Path(next(iter(copies))).parent
    for k, file in enumerate((file for file in companions if file not in near), 1):
        copies[f"{beside_main}/linked-{k}/{file.name}"] = file
    return copies


def _copy(source: Path, copy: Path) -> None:
    if source.is_file() and os.access(source, os.R_OK):
        copy.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(copy) as draft:
            shutil.copyfile(source, draft)


def _replace_paths(file: Path, new_paths: dict[str, str]) -> None:
    """Have the copy of a mesh file name the copies of its companions, and not their originals."""
    whole_path = r'(?<=[\s=>"])({})(?=[\s:<",]|$)'.format("|".join(map(re.escape, new_paths)))
    text = os.fsdecode(file.read_bytes())
    write_file(file, os.fsencode(re.sub(whole_path, lambda match: new_paths[match[1]], text)))
