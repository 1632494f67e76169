"""Reading Abaqus input files, with their parts, sets and surfaces, which meshio loses."""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import takewhile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import Numbers
from transport_fem.meshes.readers.abaqus_cards import Card, read_cards
from transport_fem.meshes.readers.abaqus_elements import Sides, kind_of, vtk_order
from transport_fem.meshes.readers.contents import (
    Block,
    Contents,
    Numbering,
    dimension_of,
    node_count,
)

_AGAIN = "Write the file from Abaqus/CAE or a mesher, which list every node and element."
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "PARAMETER")
# Each instance of a part numbers its nodes and elements anew, within a range of this width.
_RANGE = 2**40


def read_abaqus(path: Path) -> Contents:
    """The contents of an .inp file."""
    model, cards = _Model(), iter(read_cards(path)[0])
    parts: dict[str, list[Card]] = {}
    for card in cards:
        if card.keyword not in ("PART", "INSTANCE"):
            model.add(card, "")
            continue
        name = card.parameters["NAME"]
        inner = list(takewhile(lambda c: c.keyword not in ("ENDPART", "ENDINSTANCE"), cards))
        if card.keyword == "PART":
            parts[name.upper()] = inner
        else:
            model.add_instance(name, parts[card.parameters["PART"].upper()] + inner, card.rows())
    if not model.points:
        raise InputError(f"The file has no *NODE, or none in an *INSTANCE. {_AGAIN}")
    return model.contents()


def included_files(path: Path) -> list[Path]:
    """The files that an .inp file includes."""
    return read_cards(path)[1]


class _Model:
    """What the cards define. Names are looked up in capitals, and with their instance in front."""

    def __init__(self) -> None:
        self.points: list[Array] = []
        self._nodes: list[Numbers] = []
        self._elements: dict[str, list[Numbers]] = defaultdict(list)
        self._offsets = {"": 0}
        self._sets: dict[str, dict[str, list[Numbers]]] = {"NSET": {}, "ELSET": {}}
        self._surfaces: dict[str, list[tuple[Numbers, str]]] = {}
        self._titles: dict[str, tuple[str, str]] = {}
        self._axisymmetric = self._by_meshio = False

    def add_instance(self, name: str, cards: list[Card], rows: list[list[str]]) -> None:
        """Add a part, moved by the first of the rows and then turned by the second."""
        self._offsets[name.upper()] = len(self._offsets) * _RANGE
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

    def add(self, card: Card, instance: str) -> None:
        """Take from a card what concerns the mesh."""
        keyword, given = card.keyword, card.parameters
        if (keyword in _GENERATORS and card.lines) or given.get("SYSTEM", "R").upper() != "R":
            raise InputError(f"*{keyword} computes a part of the mesh, and is not read. {_AGAIN}")
        offset, source = self._offsets[instance.upper()], given.get("INSTANCE", instance)
        if keyword == "HEADING":
            self._by_meshio |= "meshio" in "".join(card.lines)
        elif keyword == "NODE" and (rows := card.rows()):
            self._nodes.append(offset + np.array([row[0] for row in rows], dtype=np.int64))
            self.points.append(np.array([_reals(row[1:], 3) for row in rows]))
            self._extend("NSET", card, instance, self._nodes[-1])
        elif keyword == "ELEMENT" and card.lines:
            kind = kind_of(given["TYPE"])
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

    def _named(self, card: Card, parameter: str, instance: str) -> str:
        name = card.parameters[parameter]
        key = f"{instance}.{name}".upper()
        if "INTERNAL" not in card.parameters:
            self._titles.setdefault(key, (instance, name))
        return key

    def _extend(self, kind: str, card: Card, instance: str, members: Numbers) -> None:
        if kind in card.parameters:
            key = self._named(card, kind, instance)
            self._sets[kind].setdefault(key, []).append(members.ravel())

    def _members(self, kind: str, words: list[str], instance: str) -> Numbers:
        """The nodes or elements that some numbers and names of sets stand for."""
        numbers, sets = [], self._sets[kind]
        parts: list[Numbers] = []
        for word in words:
            key = f"{instance}.{word}".upper()
            if found := sets.get(key) or sets.get(word.upper()):
                parts += found
            elif match := re.fullmatch(r"\.?(.*)\.(\d+)", key):
                numbers.append(self._offsets[match[1]] + int(match[2]))
            else:
                raise InputError(f'The *{kind} "{word}" is used before it is defined. {_AGAIN}')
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

    def contents(self) -> Contents:
        """The mesh, with the sets of elements, and the surfaces and sets of nodes as sides."""
        numbering, points = Numbering(np.concatenate(self._nodes)), np.concatenate(self.points)
        sets = {k: np.concatenate(v) for k, v in self._by_title(self._sets["ELSET"]).items()}
        blocks, numbers = [], []
        for kind, tables in self._elements.items():
            table = np.concatenate(tables)
            order, rows = vtk_order(kind), Numbering(table[:, 0]).rows
            groups = {name: np.setdiff1d(rows(members), -1) for name, members in sets.items()}
            groups = {name: found for name, found in groups.items() if len(found)}
            nodes = numbering.rows(table[:, 1:][:, order])
            blocks.append(Block(kind, dimension_of(kind), nodes, groups))
            numbers.append(table[:, 0])
        node_sets = self._by_title(self._sets["NSET"])
        surfaces = {name: [(np.concatenate(parts), "NODE")] for name, parts in node_sets.items()}
        sides = Sides(blocks, numbers)
        surfaces = {name: faces for name, faces in surfaces.items() if name not in sides.named}
        for name, faces in (surfaces | self._by_title(self._surfaces)).items():
            for members, face in faces:
                if face == "NODE":
                    blocks += sides.within(name, numbering.rows(members))
                else:
                    blocks += sides.of_elements(name, members, face)
        # Abaqus has the radius first, and the axis second.
        points = points[:, [1, 0, 2]] if self._axisymmetric else points
        return Contents(points, blocks, axisymmetric=self._axisymmetric)


def _reals(words: list[str], count: int) -> Array:
    """The first `count` numbers, where one that is left out is 0."""
    padded = [*words, *[""] * count][:count]
    return np.array([float(word.upper().replace("D", "E") or 0) for word in padded])
