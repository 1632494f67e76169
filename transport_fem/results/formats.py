"""CSV, JSON and checksums, as all result files have them."""

from __future__ import annotations

import csv
import hashlib
import json
import re
from collections.abc import Buffer, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_CHECKSUM = hashlib.sha256().digest_size
# What a spreadsheet would run, and what would be taken for such a cell with its apostrophe.
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r])")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file into an OSError. That of a full disk names none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """One header line, and numbers at full precision. A text that a spreadsheet would run as a
    formula gets an apostrophe before it."""
    with naming(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, header))
        writer.writerows([_as_text(x) if isinstance(x, str) else x for x in row] for row in rows)


def _as_text(name: str) -> str:
    return f"'{name}" if _FORMULA.match(name) else name


def as_typed(cell: str) -> str:
    """A text of a CSV file without the apostrophe that `write_csv` gave it, if any."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Strict JSON, in which a number that is not finite becomes null."""
    with naming(path):
        path.write_text(json.dumps(as_json(content), indent=2) + "\n", encoding="utf-8")


def as_json(content: dict[str, Any]) -> dict[str, Any]:
    """What such a file gives back."""
    return json.loads(json.dumps(content), parse_constant=lambda _: None)


def read_json(path: Path) -> dict[str, Any]:
    """The object in a file; empty if the file is missing or holds something else."""
    try:
        content = json.loads(read_bytes(path))
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def digest(path: Path) -> str:
    """The SHA-256 of a file; empty if there is none to read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def read_bytes(path: Path) -> bytes:
    """The content of a file; empty if there is none to read."""
    with suppress(OSError):
        if path.is_file():
            return path.read_bytes()
    return b""


def checksum(payload: Buffer) -> bytes:
    """What follows the payload in a checkpoint: its SHA-256."""
    return hashlib.sha256(payload).digest()


def verified(content: bytes) -> memoryview | None:
    """The payload, if its checksum follows it."""
    payload = memoryview(content)[:-_CHECKSUM]
    return payload if checksum(payload) == content[-_CHECKSUM:] else None


def is_checkpoint(path: Path) -> bool:
    """Whether a file is an untouched checkpoint."""
    return verified(read_bytes(path)) is not None
