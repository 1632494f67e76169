"""Reading Abaqus input files, with their parts, sets and surfaces, which meshio loses."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import number_rows
from transport_fem.meshes.readers.contents import (
    ElementBlock,
    MeshFileContents,
    NumberToRowMap,
    dimension_of,
    mesh_text,
    node_count,
    plain_bytes,
)

_CURE = "Write the file from Abaqus/CAE or a mesher, which list every node and element."
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "PARAMETER")
# Each instance of a part numbers its nodes and elements anew, within a range of this width.
_INSTANCE_RANGE = 2**40

_LINES = {2: "line", 3: "line3"}
_SURFACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_SOLIDS |= {20: "hexahedron20", 27: "hexahedron27"}
# A type's name holds its number of nodes, or for a beam its degree.
_FAMILIES = {
    r"(?:T[23]D|DCC?1D|AC1D|R2D)(\d)": _LINES,
    r"B[23](\d)": {1: "line", 2: "line3", 3: "line"},
    r"(?:CP[SE]G?|(?:DCC?|AC)(?:2D|AX)|CG?AX|(?:SF)?M3D|R3D|D?S|STRI)(\d)": _SURFACES,
    r"(?:DCC?|[AEF]?C)3D(\d+)": _SOLIDS,
}
_VTK_ORDER = {"line3": [0, 2, 1], "hexahedron27": [*range(20), 26, 24, 23, 25, 21, 22, 20]}
# The kind and the corners of the faces S1, S2 and so on.
_FACES = {
    "line": ("vertex", "0 1"),
    "triangle": ("line", "01 12 20"),
    "quad": ("line", "01 12 23 30"),
    "tetra": ("triangle", "012 031 132 230"),
    "hexahedron": ("quad", "0123 4765 0451 1562 2673 3740"),
}


def read_abaqus(path: Path) -> MeshFileContents:
    """The contents of an .inp file."""
    builder = _AbaqusMeshBuilder()
    cards = iter(_read_cards(path)[0])
    parts: dict[str, list[_AbaqusKeywordCard]] = {}
    for card in cards:
        if card.keyword not in ("PART", "INSTANCE"):
            builder.add(card, "")
            continue
        name = card.parameters["NAME"]
        inner = list(
            takewhile(lambda member: member.keyword not in ("ENDPART", "ENDINSTANCE"), cards)
        )
        if card.keyword == "PART":
            parts[name.upper()] = inner
        else:
            builder.add_instance(name, parts[card.parameters["PART"].upper()] + inner, card.rows())
    if not builder.points:
        raise InputError(f"The file has no *NODE, or none in an *INSTANCE. {_CURE}")
    return builder.contents()


def included_files(path: Path) -> list[Path]:
    """The files that an .inp file includes."""
    return _read_cards(path)[1]


class _AbaqusMeshBuilder:
    """Builds a mesh from the keyword cards of an Abaqus file.

    Names are looked up in capitals, and with their instance in front.
    """

    def __init__(self) -> None:
        self.points: list[Array] = []
        self._nodes: list[IntegerArray] = []
        self._elements: dict[str, list[IntegerArray]] = defaultdict(list)
        self._offsets = {"": 0}
        self._sets: dict[str, dict[str, list[IntegerArray]]] = {"NSET": {}, "ELSET": {}}
        self._surfaces: dict[str, list[tuple[IntegerArray, str]]] = {}
        self._titles: dict[str, tuple[str, str]] = {}
        self._axisymmetric = self._by_meshio = False

    def add_instance(
        self, name: str, cards: list[_AbaqusKeywordCard], rows: list[list[str]]
    ) -> None:
        """Add a part, moved by the first of the rows and then turned by the second."""
        self._offsets[name.upper()] = len(self._offsets) * _INSTANCE_RANGE
        first = len(self.points)
        for card in cards:
            self.add(card, name)
        for points in self.points[first:]:
            for row in rows:
                values = _reals(row, 7)
                if len(row) <= 3:
                    points += values[:3]
                    continue
                start, axis = values[:3], values[3:6] - values[:3]
                turn = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
                points[:] = start + turn.apply(points - start)

    def add(self, card: _AbaqusKeywordCard, instance: str) -> None:
        """Take from a keyword card what concerns the mesh."""
        keyword, given = card.keyword, card.parameters
        if (keyword in _GENERATORS and card.lines) or given.get("SYSTEM", "R").upper() != "R":
            raise InputError(f"*{keyword} computes a part of the mesh, and is not read. {_CURE}")
        offset = self._offsets[instance.upper()]
        source = given.get("INSTANCE", instance)
        if keyword == "HEADING":
            self._by_meshio |= "meshio" in "".join(card.lines)
        elif keyword == "NODE" and (rows := card.rows()):
            self._nodes.append(offset + np.array([row[0] for row in rows], dtype=np.int64))
            self.points.append(np.array([_reals(row[1:], 3) for row in rows]))
            self._extend("NSET", card, instance, self._nodes[-1])
        elif keyword == "ELEMENT" and card.lines:
            kind = _element_kind(given["TYPE"])
            # meshio gives an axisymmetric type to any quadrilateral.
            self._axisymmetric |= "AX" in given["TYPE"].upper() and not self._by_meshio
            table = offset + card.table(1 + node_count(kind))
            self._elements[kind].append(table)
            self._extend("ELSET", card, instance, table[:, 0])
        elif keyword == "NSET" and "ELSET" in given:
            members = self._members("ELSET", [given["ELSET"], *card.words()], source)
            for table in (table for tables in self._elements.values() for table in tables):
                self._extend("NSET", card, instance, table[np.isin(table[:, 0], members), 1:])
        elif keyword in self._sets and "GENERATE" in given:
            for first, last, *step in ([*map(int, row)] for row in card.rows()):
                members = self._offsets[source.upper()] + np.arange(first, last + 1, *step)
                self._extend(keyword, card, instance, members)
        elif keyword in self._sets:
            self._extend(keyword, card, instance, self._members(keyword, card.words(), source))
        elif keyword == "SURFACE" and not {"COMBINE", "CROP"} & set(given):
            kind = given.get("TYPE", "ELEMENT").upper()
            faces = self._surfaces.setdefault(self._named(card, "NAME", instance), [])
            for name, *face in card.rows() if kind in ("ELEMENT", "NODE") else ():
                members = self._members("NSET" if kind == "NODE" else "ELSET", [name], instance)
                faces.append((members, kind if kind == "NODE" else "".join(face[:1]).upper()))

    def _named(self, card: _AbaqusKeywordCard, parameter: str, instance: str) -> str:
        name = card.parameters[parameter]
        key = f"{instance}.{name}".upper()
        if "INTERNAL" not in card.parameters:
            self._titles.setdefault(key, (instance, name))
        return key

    def _extend(
        self, kind: str, card: _AbaqusKeywordCard, instance: str, members: IntegerArray
    ) -> None:
        if kind in card.parameters:
            key = self._named(card, kind, instance)
            self._sets[kind].setdefault(key, []).append(members.ravel())

    def _members(self, kind: str, words: list[str], instance: str) -> IntegerArray:
        """The nodes or elements that some numbers and names of sets stand for."""
        numbers, sets = [], self._sets[kind]
        parts: list[IntegerArray] = []
        for word in words:
            key = f"{instance}.{word}".upper()
            if named_set := sets.get(key) or sets.get(word.upper()):
                parts += named_set
            elif match := re.fullmatch(r"\.?(.*)\.(\d+)", key):
                numbers.append(self._offsets[match[1]] + int(match[2]))
            else:
                raise InputError(f'The *{kind} "{word}" is used before it is defined. {_CURE}')
        return np.concatenate([np.array(numbers, dtype=np.int64), *parts])

    def _by_title[T](self, groups: dict[str, list[T]]) -> dict[str, list[T]]:
        """Groups under the names that a case uses: NAME, and INSTANCE.NAME if there are several."""
        titled: dict[str, list[T]] = defaultdict(list)
        for key in filter(self._titles.__contains__, groups):
            instance, name = self._titles[key]
            if not instance or f".{name}".upper() not in groups:
                titled[name] += groups[key]
            if instance and (len(self._offsets) > 2 or f".{name}".upper() in groups):
                titled[f"{instance}.{name}"] += groups[key]
        return titled

    def contents(self) -> MeshFileContents:
        """The mesh, with the sets of elements, and the surfaces and sets of nodes as sides."""
        numbering, points = NumberToRowMap(np.concatenate(self._nodes)), np.concatenate(self.points)
        sets = {
            name: np.concatenate(parts)
            for name, parts in self._by_title(self._sets["ELSET"]).items()
        }
        blocks, numbers = [], []
        for kind, tables in self._elements.items():
            table = np.concatenate(tables)
            order, rows = _vtk_order(kind), NumberToRowMap(table[:, 0]).rows
            groups = {name: np.setdiff1d(rows(members), -1) for name, members in sets.items()}
            groups = {name: selected for name, selected in groups.items() if len(selected)}
            nodes = numbering.rows(table[:, 1:][:, order])
            blocks.append(ElementBlock(kind, dimension_of(kind), nodes, groups))
            numbers.append(table[:, 0])
        node_sets = self._by_title(self._sets["NSET"])
        surfaces = {name: [(np.concatenate(parts), "NODE")] for name, parts in node_sets.items()}
        cell_faces = _AbaqusCellFaces(blocks, numbers)
        surfaces = {name: faces for name, faces in surfaces.items() if name not in cell_faces.named}
        for name, faces in (surfaces | self._by_title(self._surfaces)).items():
            for members, face in faces:
                if face == "NODE":
                    blocks += cell_faces.within_nodes(name, numbering.rows(members))
                else:
                    blocks += cell_faces.of_elements(name, members, face)
        # Abaqus has the radius first, and the axis second.
        points = points[:, [1, 0, 2]] if self._axisymmetric else points
        return MeshFileContents(points, blocks, axisymmetric=self._axisymmetric)


def _reals(words: list[str], count: int) -> Array:
    """The first `count` numbers, where one that is left out is 0."""
    padded = [*words, *[""] * count][:count]
    return np.array([float(word.upper().replace("D", "E") or 0) for word in padded])


@dataclass(frozen=True)
class _AbaqusKeywordCard:
    """A keyword line of an Abaqus file and the lines of data after it.

    The keyword and the names of its parameters are in capitals and without blanks.
    """

    keyword: str
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> list[list[str]]:
        """The entries of each line."""
        return [_entries(line.rstrip(", \t")) for line in self.lines]

    def words(self) -> list[str]:
        """The entries of all lines."""
        return [word for row in self.rows() for word in row if word]

    def table(self, width: int) -> IntegerArray:
        """Whole numbers in records of one width, each of which starts a line and may take more."""
        rows = self.rows()
        ends = np.cumsum([len(row) for row in rows])
        if ends[-1] % width or not np.isin(np.arange(width, ends[-1], width), ends).all():
            raise InputError(
                f"An element of the type {self.parameters['TYPE']} does not have {width - 1} "
                "nodes. Correct its type, or export the mesh again."
            )
        return np.array([word for row in rows for word in row], dtype=np.int64).reshape(-1, width)


def _read_cards(path: Path) -> tuple[list[_AbaqusKeywordCard], list[Path]]:
    """The keyword cards of a file, and the further files that it includes."""
    cards, files = [_AbaqusKeywordCard("", {})], [path]

    def read(chain: list[Path]) -> None:
        for line in _lines(chain[-1]):
            if not line.startswith("*"):
                cards[-1].lines.append(line)
                continue
            keyword, *words = _entries(line[1:])
            pairs = (word.partition("=") for word in words)
            card = _AbaqusKeywordCard(
                _key(keyword), {_key(k): value.strip(' \t"') for k, _, value in pairs}
            )
            if card.keyword != "INCLUDE":
                cards.append(card)
            if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.parameters:
                file = path.parent / card.parameters["INPUT"].replace("\\", "/")
                if file in chain or not file.is_file():
                    fault = "includes itself" if file in chain else "is missing"
                    raise InputError(f"Its part {file} {fault}. Check the line {line}")
                files.append(file)
                read([*chain, file])

    read([path])
    return cards, list(dict.fromkeys(files[1:]))


def _lines(path: Path) -> Iterator[str]:
    """The lines but for comments, with each keyword's parameters on one."""
    unfinished = ""
    for line in map(str.strip, mesh_text(plain_bytes(path.read_bytes())).splitlines()):
        if not line or line.startswith("**"):
            continue
        if (
            unfinished
            and line[0] != "*"
            and ("=" in line or _key(line) in ("GENERATE", "INTERNAL"))
        ):
            line = unfinished + line
        elif unfinished:
            yield unfinished
        unfinished = line if line[0] == "*" and line[-1] == "," else ""
        if not unfinished:
            yield line


def _entries(line: str) -> list[str]:
    """What stands between the commas outside quotation marks."""
    if '"' not in line:
        return [word.strip() for word in line.split(",")]
    parts = line.split('"')
    parts[::2] = [part.replace(",", "\0") for part in parts[::2]]
    return [word.strip() for word in "".join(parts).split("\0")]


def _key(word: str) -> str:
    return "".join(word.split()).upper()


def _element_kind(name: str) -> str:
    """The name that meshio has for one of Abaqus's types of element."""
    for pattern, kinds in _FAMILIES.items():
        if (match := re.match(pattern, name.upper())) and int(match[1]) in kinds:
            return kinds[int(match[1])]
    raise InputError(
        f"Elements of the type {name} cannot be used. Remove them, or give them a solid or "
        "plane type, such as C3D8 or CPS4."
    )


def _vtk_order(kind: str) -> list[int]:
    """The places in Abaqus's order of an element's nodes in VTK's."""
    return _VTK_ORDER.get(kind, list(range(node_count(kind))))


class _AbaqusCellFaces:
    """The faces of an Abaqus mesh's cells, from which its surfaces and sets of nodes choose."""

    def __init__(self, blocks: list[ElementBlock], numbers: list[IntegerArray]) -> None:
        self._dimension = max((block.dimension for block in blocks), default=0) - 1
        pairs = list(zip(blocks, numbers, strict=True))
        self._lower = [pair for pair in pairs if pair[0].dimension == self._dimension]
        self.named = {name for block, _ in self._lower for name in block.groups}
        """The boundaries that the file gives as sets of elements."""
        self._faces: list[tuple[str, str, IntegerArray, IntegerArray]] = []
        for block, elements in pairs:
            kind, rows = _FACES.get(block.kind.rstrip("0123456789"), ("", ""))
            for face, row in enumerate(rows.split() if block.dimension > self._dimension else ()):
                corners = block.nodes[:, [*map(int, row)]]
                self._faces.append((kind, f"S{face + 1}", elements, corners))

    @cached_property
    def _outer(self) -> list[IntegerArray]:
        """For each of the faces, whether it belongs to one cell alone."""
        if not self._faces:
            return []
        padded = [np.pad(nodes, ((0, 0), (0, 4 - nodes.shape[1]))) for *_, nodes in self._faces]
        _, numbers = number_rows(np.sort(np.vstack(padded), axis=1))
        return np.split(np.bincount(numbers)[numbers] == 1, np.cumsum([*map(len, padded)])[:-1])

    def within_nodes(self, name: str, members: IntegerArray) -> list[ElementBlock]:
        """The outer faces that have all their corners among some nodes."""
        blocks = []
        for (kind, _, _, nodes), outer in zip(self._faces, self._outer, strict=True):
            free = nodes[outer]
            blocks += self._group(kind, name, free[np.isin(free, members).all(axis=1)])
        return blocks

    def of_elements(self, name: str, members: IntegerArray, face: str) -> list[ElementBlock]:
        """One face of some elements, or without a `face` their outer ones."""
        blocks = []
        for (kind, label, elements, nodes), outer in zip(self._faces, self._outer, strict=True):
            # The sides of a shell are E1, E2 and so on.
            wanted = re.sub("^E", "S", face) == label if face else outer
            blocks += self._group(kind, name, nodes[np.isin(elements, members) & wanted])
        for block, elements in self._lower:
            blocks += self._group(block.kind, name, block.nodes[np.isin(elements, members)])
        return blocks

    def _group(self, kind: str, name: str, nodes: IntegerArray) -> list[ElementBlock]:
        rows = np.arange(len(nodes))
        return [ElementBlock(kind, self._dimension, nodes, {name: rows})] if len(rows) else []
