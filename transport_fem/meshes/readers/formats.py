"""Choosing the reader for a mesh file, and turning whatever goes wrong into a message."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.meshes.readers.abaqus import included_files, read_abaqus
from transport_fem.meshes.readers.contents import MeshFileContents
from transport_fem.meshes.readers.gmsh import read_gmsh
from transport_fem.meshes.readers.xdmf import data_files, read_xdmf

_READERS = {".msh": read_gmsh, ".msh2": read_gmsh, ".msh4": read_gmsh}
_READERS |= {".xdmf": read_xdmf, ".xmf": read_xdmf, ".inp": read_abaqus}
_COMPANIONS = {read_xdmf: data_files, read_abaqus: included_files}


def read_mesh_file(path: Path) -> MeshFileContents:
    """The contents of a mesh file."""
    with _reading(path):
        return _READERS[path.suffix.lower()](path)


def companions(path: Path) -> list[Path]:
    """The further files that a mesh file refers to."""
    with _reading(path):
        find = _COMPANIONS.get(_READERS[path.suffix.lower()])
        return find(path) if find else []


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        if not path.is_file():
            cause = "This is a folder" if path.is_dir() else "There is no such file"
            raise InputError(f"{cause}. Check mesh.file.")
        if path.suffix.lower() not in _READERS:
            raise InputError(
                f"Only Gmsh (.msh), XDMF (.xdmf) and Abaqus (.inp) meshes are read. {_advice(path)}"
            )
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{error.filename} may not be read. Check its permissions.") from None
    except Exception as error:
        # On a damaged file the parsers fail with whatever their next step happens to raise.
        detail = shown(error) or type(error).__name__
        raise InputError(
            f"The file is damaged, or is not the mesh that its name says ({detail}). "
            "Export it again, as Gmsh 4.1, Gmsh 2.2, XDMF or Abaqus."
        ) from None


def _advice(path: Path) -> str:
    """How to get a file that can be read. Only conversions that keep the groups are offered."""
    suffix = path.suffix.lower()
    given, msh, xdmf = (
        shlex.quote(str(path.with_suffix(s))) for s in (path.suffix, ".msh", ".xdmf")
    )
    if suffix in (".geo", ".step", ".stp", ".brep", ".iges", ".igs"):
        return f"Mesh this geometry first: gmsh {given} -3 -o {msh}"
    if suffix == ".unv":
        return f"Convert this one: gmsh {given} -save -o {msh}"
    if suffix in (".vtu", ".vtk", ".mesh", ".med", ".su2", ".vol", ".avs"):
        return f"Convert this one, and call its groups by number: meshio convert {given} {xdmf}"
    return "Export it in one of these formats from the program that made it."
