"""Copies of a case's mesh and rasters in its result folder, with every file that they consist of.

A mesh or a raster that cannot be read is passed over here, and is refused where it is used.
"""

from __future__ import annotations

import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import naming
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.readers.rasters import raster_files
from transport_fem.outputs.folder.names import INPUTS


def copy_raster(file: Path, folder: Path, subfolder: str) -> str:
    """Copy a raster into a subfolder of a result folder, and give its name there."""
    with suppress(InputError):
        for source in raster_files(file):
            _copy(source, folder / subfolder / source.name)
    return f"{subfolder}/{file.name}"


def copy_mesh(mesh: MeshFile, folder: Path, inputs: str) -> str:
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
    """The name in a result folder of a mesh file, then those of the files that it refers to."""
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
        with naming(copy):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)


def _replace_paths(file: Path, new_paths: dict[str, str]) -> None:
    """Have the copy of a mesh file name the copies of its companions, and not their originals."""
    whole_path = r'(?<=[\s=>"])({})(?=[\s:<",]|$)'.format("|".join(map(re.escape, new_paths)))
    with naming(file):
        text = os.fsdecode(file.read_bytes())
        file.write_bytes(os.fsencode(re.sub(whole_path, lambda found: new_paths[found[1]], text)))
