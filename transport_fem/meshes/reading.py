"""Choosing the reader for a mesh file, and turning whatever goes wrong into a message."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from transport_fem.checks import shown
from transport_fem.errors import InputError
from transport_fem.meshes.contents import Contents
from transport_fem.meshes.gmsh import read_gmsh
from transport_fem.meshes.xdmf import data_files, read_xdmf

_READERS = {".msh": read_gmsh, ".msh2": read_gmsh, ".msh4": read_gmsh}
_READERS |= {".xdmf": read_xdmf, ".xmf": read_xdmf}


def read(path: Path) -> Contents:
    """The contents of a mesh file."""
    with _reading(path):
        return _READERS[path.suffix.lower()](path)


def companions(path: Path) -> list[Path]:
    """The further files that a mesh file refers to."""
    with _reading(path):
        return data_files(path) if _READERS[path.suffix.lower()] is read_xdmf else []


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        if not path.is_file():
            cause = "This is a folder" if path.is_dir() else "There is no such file"
            raise InputError(f"{cause}. Check mesh.file.")
        if path.suffix.lower() not in _READERS:
            raise InputError(
                "Only Gmsh (.msh) and XDMF (.xdmf) meshes are read. Mesh a geometry with Gmsh, "
                f"or convert another mesh: meshio convert {path.name} {path.stem}.xdmf"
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
            "Export it again, as Gmsh 4.1, Gmsh 2.2 or XDMF."
        ) from None
