"""The syntax of an Abaqus input file: keywords, their parameters and lines of data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import Numbers
from transport_fem.meshes.readers.contents import decoded, plain


@dataclass(frozen=True)
class Card:
    """A keyword, in capitals and without blanks like the names of its parameters."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> list[list[str]]:
        """The entries of each line."""
        return [_entries(line.rstrip(", \t")) for line in self.lines]

    def words(self) -> list[str]:
        """The entries of all lines."""
        return [word for row in self.rows() for word in row if word]

    def table(self, width: int) -> Numbers:
        """Whole numbers in records of one width, each of which starts a line and may take more."""
        rows = self.rows()
        ends = np.cumsum([len(row) for row in rows])
        if ends[-1] % width or not np.isin(np.arange(width, ends[-1], width), ends).all():
            raise InputError(
                f"An element of the type {self.parameters['TYPE']} does not have {width - 1} "
                "nodes. Correct its type, or export the mesh again."
            )
        return np.array([word for row in rows for word in row], dtype=np.int64).reshape(-1, width)


def read_cards(path: Path) -> tuple[list[Card], list[Path]]:
    """The cards of a file, and the further files that it includes."""
    cards, files = [Card("", {})], [path]

    def read(chain: list[Path]) -> None:
        for line in _lines(chain[-1]):
            if not line.startswith("*"):
                cards[-1].lines.append(line)
                continue
            keyword, *words = _entries(line[1:])
            pairs = (word.partition("=") for word in words)
            card = Card(_key(keyword), {_key(k): value.strip(' \t"') for k, _, value in pairs})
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
    held = ""
    for line in map(str.strip, decoded(plain(path.read_bytes())).splitlines()):
        if not line or line.startswith("**"):
            continue
        if held and line[0] != "*" and ("=" in line or _key(line) in ("GENERATE", "INTERNAL")):
            line = held + line
        elif held:
            yield held
        held = line if line[0] == "*" and line[-1] == "," else ""
        if not held:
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
