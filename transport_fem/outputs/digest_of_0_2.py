"""The hash by which version 0.2 named the folder of a sweep's run, so that it is found again.

That hash is of the names of classes and of their fields, as that version had them.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transport_fem.base.file_formats import digest
from transport_fem.base.record import Record, fields
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem
from transport_fem.models.raster import Raster
from transport_fem.models.settings import Output, Time
from transport_fem.outputs.fingerprint import (
    FileDigest,
    files_of_mesh,
    files_of_raster,
    is_built_in,
    json_digest,
)


def case_digest_of_0_2(problem: Problem, file_digest: FileDigest = digest) -> str:
    """What version 0.2 had in place of `case_digest`."""

    def described(value: Any) -> Any:
        if isinstance(value, Record) and is_built_in(value):
            given = {field.name: getattr(value, field.name) for field in fields(value)}
            given |= _replaced_fields(value, file_digest)
            stated = {name: entry for name, entry in given.items() if entry is not None}
            return [type(value).__name__, described(stated)]
        if isinstance(value, Mapping):
            return {key: described(entry) for key, entry in value.items()}
        return list(map(described, value)) if isinstance(value, tuple) else value

    return json_digest(described(problem))


def _replaced_fields(record: Record, file_digest: FileDigest) -> dict[str, Any]:
    """Files count by their content, and a number that the user did not give is marked."""
    if isinstance(record, Raster):
        return {"raster": list(map(file_digest, files_of_raster(Path(record.raster))))}
    if isinstance(record, MeshFile):
        return {"file": list(map(file_digest, files_of_mesh(record)))}
    if isinstance(record, Output) and not record.samples_given:
        return {"samples": ["_Usual", record.samples]}
    if isinstance(record, Time) and record.follows_phases:
        return {"end": ["Derived", record.end]}
    if isinstance(record, Grid) and record.follows_column:
        return {"size": ["Derived", record.size]}
    return {}
