"""The fingerprint of a case: its values by dotted key, in the words of a case file.

A checkpoint stores a fingerprint whole, so that a refusal can name the key that differs. A sweep
stores a hash of one.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import digest
from transport_fem.base.record import Record
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.rasters import raster_files
from transport_fem.models.keys import as_tables
from transport_fem.models.problem import Problem
from transport_fem.models.walk import walk

type Fingerprint = dict[str, Any]
type FileDigest = Callable[[Path], str]
"""Gives the hash of a file's content."""
type RasterEntry = Callable[[dict[str, Any]], Any]
"""Takes the table of a raster to what stands for it in a fingerprint."""


def fingerprint(tables: Mapping[str, Any], raster_entry: RasterEntry) -> Fingerprint:
    """The values in some tables of a case file, by dotted key and in their order.

    A list is one value, unless it holds a raster. Its entries then count from 1.
    """

    def entries(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        if _is_raster(value):
            yield key, raster_entry(value)
        elif isinstance(value, dict) and value:
            for name, entry in value.items():
                yield from entries(f"{key}.{name}", entry)
        elif isinstance(value, list) and _holds_raster(value):
            for k, entry in enumerate(value, 1):
                yield from entries(f"{key}.{k}", entry)
        else:
            yield key, value

    return dict(entry for key, table in tables.items() for entry in entries(key, table))


def first_difference(ours: Fingerprint, theirs: Fingerprint) -> str | None:
    """The first key in the alphabet at which two fingerprints differ; None if they are equal."""
    keys = sorted(ours.keys() | theirs.keys())
    return next((key for key in keys if ours.get(key) != theirs.get(key)), None)


def case_digest(problem: Problem, file_digest: FileDigest = digest) -> str:
    """The hash of a whole problem's fingerprint, with the content of each file for its path.

    It is empty if the problem holds a class or an object of the user's own, which may have changed
    unseen.
    """
    records = [problem, *(given.value for given in walk(problem))]
    if any(isinstance(record, Record) and not is_built_in(record) for record in records):
        return ""

    def raster_entry(table: dict[str, Any]) -> dict[str, Any]:
        return table | {"raster": list(map(file_digest, files_of_raster(Path(table["raster"]))))}

    entries = fingerprint(as_tables(problem), raster_entry)
    if isinstance(problem.mesh, MeshFile):
        entries["mesh.file"] = list(map(file_digest, files_of_mesh(problem.mesh)))
    if problem.site:
        entries["flow.modflow"] = problem.site.model.digest
    if not problem.output.samples_given:
        # The search for a resolution may then choose another number.
        entries["output.samples"] = None
    return json_digest(entries)


def json_digest(content: Any) -> str:
    """The SHA-256 of some content as JSON; empty if JSON cannot hold it."""
    try:
        text = json.dumps(content)
    except TypeError:
        return ""
    return hashlib.sha256(text.encode()).hexdigest()


def is_built_in(record: Record) -> bool:
    """Whether a record's class is the package's, and not a user's."""
    return type(record).__module__.startswith("transport_fem.")


def files_of_raster(file: Path) -> list[Path]:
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
    covered = {path.name for path in usual} | {f"{file.name}.ovr"}
    return [file, *usual, *(path for path in companions if path.name not in covered)]


def files_of_mesh(mesh: MeshFile) -> list[Path]:
    """A mesh file, and the files that it refers to."""
    # A mesh that cannot be read is refused where it is built.
    with suppress(InputError):
        return [Path(mesh.file), *mesh.companions()]
    return [Path(mesh.file)]


def _is_raster(value: Any) -> bool:
    return isinstance(value, dict) and "scale" in value and isinstance(value.get("raster"), str)


def _holds_raster(value: Any) -> bool:
    if isinstance(value, dict):
        return _is_raster(value) or any(map(_holds_raster, value.values()))
    return isinstance(value, list) and any(map(_holds_raster, value))
