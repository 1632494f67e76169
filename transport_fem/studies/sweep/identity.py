"""What tells one run of a sweep from every other."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import digest
from transport_fem.base.record import Record, fields
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.readers.rasters import raster_files
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem
from transport_fem.models.raster import Raster
from transport_fem.models.settings import Output, Time


def identity(problem: Problem, content: Callable[[Path], str] = digest) -> str:
    """A hash of a problem's keys, with the `content` of each file in place of its path.

    It is empty if the problem holds a class or an object of the user's own, which may have changed
    unseen.
    """

    def described(value: Any) -> Any:
        if isinstance(value, Record) and type(value).__module__.startswith("transport_fem."):
            given = {field.name: getattr(value, field.name) for field in fields(value)}
            given = {
                key: one
                for key, one in (given | files(value) | _not_given(value)).items()
                if one is not None
            }
            return [type(value).__name__, described(given)]
        if isinstance(value, Mapping):
            return {key: described(entry) for key, entry in value.items()}
        return list(map(described, value)) if isinstance(value, tuple) else value

    def files(record: Record) -> dict[str, Any]:
        if isinstance(record, Raster):
            return {"raster": [content(file) for file in _raster_files(Path(record.raster))]}
        if isinstance(record, MeshFile):
            return {"file": [content(file) for file in _mesh_files(record)]}
        return {}

    try:
        text = json.dumps(described(problem))
    except TypeError:
        return ""
    return hashlib.sha256(text.encode()).hexdigest()


def _not_given(record: Record) -> dict[str, Any]:
    """The numbers that the user did not give, marked as released sweeps have them."""
    if isinstance(record, Output) and not record.samples_given:
        return {"samples": ["_Usual", record.samples]}
    if isinstance(record, Time) and record.follows_phases:
        return {"end": ["Derived", record.end]}
    if isinstance(record, Grid) and record.follows_column:
        return {"size": ["Derived", record.size]}
    return {}


def _raster_files(file: Path) -> list[Path]:
    """The files that a raster's values may depend on.

    The commonest companions count even if the raster cannot be opened. Overviews change no value.
    """
    endings = (".tfw", ".wld", *(file.suffix + more for more in ("w", ".aux.xml", ".msk")))
    usual = [file.with_name(file.stem + ending) for ending in endings]
    try:
        _, *companions = raster_files(file)
    except InputError:
        # It is refused where it is sampled, and may be too large to hash.
        return usual
    covered = {one.name for one in usual} | {f"{file.name}.ovr"}
    return [file, *usual, *(one for one in companions if one.name not in covered)]


def _mesh_files(mesh: MeshFile) -> list[Path]:
    # A mesh that cannot be read is refused where it is built.
    with suppress(InputError):
        return [Path(mesh.file), *mesh.companions()]
    return [Path(mesh.file)]
