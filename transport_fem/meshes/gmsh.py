"""Reading Gmsh files of formats 2.2 and 4.1.

meshio reads the nodes and elements. The groups are read here, because meshio keeps one group of
each entity and one dimension of each name, and fails when only some entities have a group.
"""

from __future__ import annotations

import codecs
import io
import re
import struct
import warnings
from collections import defaultdict
from contextlib import redirect_stderr
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import meshio
import numpy as np

from transport_fem.errors import InputError
from transport_fem.meshes.contents import Block, Contents, rows_by_tag

_AGAIN = "Export it again from Gmsh, in format 4.1 or 2.2."
_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_NAME = re.compile(r'\s*(\d)\s+(-?\d+)\s+"?(.*?)"?\s*')


def read_gmsh(path: Path) -> Contents:
    """The contents of a .msh file."""
    sections = _sections(_plain(path.read_bytes()))
    version, binary, size = sections["MeshFormat"].split()[:3]
    if binary == b"0":
        sections = {name: body.lstrip() for name, body in sections.items()}
    if version != b"4.1" and not version.startswith(b"2"):
        raise InputError(f"Gmsh format {version.decode()} cannot be read. {_AGAIN}")
    if "PartitionedEntities" in sections:
        raise InputError("The mesh is partitioned. Export it whole: it is shared out when read.")
    if version != b"4.1" and binary == b"0":
        _check_counts(sections)
    physical = {}
    if version == b"4.1" and "Entities" in sections:
        physical = _entity_groups(sections["Entities"], binary == b"1", int(size))

    mesh = _through_meshio(sections)
    marks = mesh.cell_data.get("gmsh:geometrical" if version == b"4.1" else "gmsh:physical")
    blocks = []
    for index, cells in enumerate(mesh.cells):
        rows = defaultdict(list)
        for mark, marked in (rows_by_tag(marks[index]) if marks else {}).items():
            tags = physical.get((cells.dim, mark), ()) if version == b"4.1" else (mark,)
            # Zero means no group, and a sign only turns an entity round.
            for tag in filter(None, tags):
                rows[str(abs(tag))].append(marked)
        groups = {tag: np.concatenate(parts) for tag, parts in rows.items()}
        blocks.append(Block(cells.type, cells.dim, cells.data.astype(np.int64), groups))
    return Contents(mesh.points, blocks, _names(sections.get("PhysicalNames", b"")))


def _plain(data: bytes) -> bytes:
    """A file without what a text editor may have added: wide characters, a mark, bare returns."""
    for wide in ("utf-32", "utf-16"):
        if data.startswith(tuple("\ufeff".encode(f"{wide}-{end}") for end in ("le", "be"))):
            return _plain(data.decode(wide).encode())
    data = data.removeprefix(codecs.BOM_UTF8)
    return (data if b"\n" in data else data.replace(b"\r", b"\n")) + b"\n"


def _sections(data: bytes) -> dict[str, bytes]:
    """What stands between each $Name and $EndName."""
    sections: dict[str, bytes] = {}
    position = 0
    while start := _SECTION.search(data, position):
        name, closing = start[1].decode(), b"$End" + start[1]
        end = data.find(closing, start.end())
        if end < 0:
            raise InputError(f"The file is cut short: ${name} has no $End{name}. {_AGAIN}")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"The file has two ${name} sections. {_AGAIN}")
        sections[name] = data[start.end() : end]
        position = end + len(closing)
    if "MeshFormat" not in sections:
        raise InputError(f"This is not a Gmsh mesh: it has no $MeshFormat line. {_AGAIN}")
    for name in ("Nodes", "Elements"):
        if sections.get(name, b"0").split(maxsplit=1)[:1] in ([], [b"0"]):
            raise InputError(
                f"The file has no ${name}. Mesh the geometry before saving it (gmsh -2 or -3), "
                "and check that the file was copied whole."
            )
    return sections


def _check_counts(sections: dict[str, bytes]) -> None:
    """Refuse text in format 2.2 of which meshio would skip a part without a word."""
    for name in ("Nodes", "Elements"):
        count, *lines = filter(bytes.strip, sections[name].splitlines())
        if int(count) != len(lines):
            raise InputError(
                f"${name} announces {int(count):,} lines, but has {len(lines):,}. {_AGAIN}"
            )
        sections[name] = b"\n".join([count, *lines, b""])


def _through_meshio(sections: dict[str, bytes]) -> Any:
    with TemporaryDirectory() as folder, redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder) / "bare.msh"
        with path.open("wb") as file:
            for name in ("MeshFormat", "Nodes", "Elements"):
                file.writelines([f"${name}\n".encode(), sections[name], f"$End{name}\n".encode()])
        try:
            return meshio.gmsh.read(path)
        except meshio.ReadError as error:
            if "parametric" not in str(error):
                raise
            raise InputError(
                "The nodes have parametric coordinates. Export it with Mesh.SaveParametric = 0."
            ) from None


def _names(section: bytes) -> list[tuple[str, int, str]]:
    try:
        text = section.decode()
    except UnicodeDecodeError:
        # A wrong guess is harmless: the group is then not found, and its number still serves.
        text = section.decode("cp1252", errors="replace")
    names = []
    for line in list(filter(str.strip, text.splitlines()))[1:]:
        if not (match := _NAME.fullmatch(line)):
            raise InputError(f"$PhysicalNames has the unreadable line '{line}'. {_AGAIN}")
        if match[3]:
            names.append((match[3], int(match[1]), str(abs(int(match[2])))))
    return names


def _entity_groups(section: bytes, binary: bool, size: int) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each (dimension, entity) in format 4.1."""
    stream, words = io.BytesIO(section), iter(section.split())
    length = "Q" if size == 8 else "I"

    def take(code: str, count: int) -> list[Any]:
        if binary:
            layout = f"={count}{code}"
            return list(struct.unpack(layout, stream.read(struct.calcsize(layout))))
        return [float(word) if code == "d" else int(word) for word in islice(words, count)]

    groups = {}
    for dimension, entities in enumerate(take(length, 4)):
        for _ in range(entities):
            (entity,) = take("i", 1)
            take("d", 6 if dimension else 3)
            groups[dimension, entity] = take("i", *take(length, 1))
            if dimension:
                take("i", *take(length, 1))
    return groups
