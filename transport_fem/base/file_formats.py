"""CSV, JSON and checksums, as all result files have them."""

from __future__ import annotations

import csv
import hashlib
import json
import re
from collections.abc import Buffer, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from transport_fem.base.writing import atomic_write, write_file

_CHECKSUM = hashlib.sha256().digest_size
# The places in a text at which a spreadsheet would see a formula start. It may split a line at
# semicolons, tabs and line breaks whatever the quotes say, and it may take full-width signs for
# = + - and @. Apostrophes are passed over, so that those of the text itself survive `as_typed`.
_FORMULA = (
    r"(?:^|(?<=[;\t\r\n]))(?=['\"\s]*[-=+@\uff1d\uff0b\uff0d\uff20])"
    r"|^(?='*[\t\r])"
)
_FORMULA_START, _ADDED_APOSTROPHE = re.compile(_FORMULA), re.compile(f"(?:{_FORMULA})'")


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write one header line, and rows with numbers at full precision. Any part of a text that a
    spreadsheet would run as a formula gets an apostrophe before it."""
    with atomic_write(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, header))
        writer.writerows([_as_text(x) if isinstance(x, str) else x for x in row] for row in rows)


def _as_text(name: str) -> str:
    return _FORMULA_START.sub("'", name)


def as_typed(cell: str) -> str:
    """A text of a CSV file without the apostrophes that `write_csv` gave it."""
    return _ADDED_APOSTROPHE.sub("", cell)


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write strict JSON, in which a number that is not finite becomes null."""
    write_file(path, f"{json.dumps(as_json(content), indent=2)}\n".encode())


def as_json(content: dict[str, Any]) -> dict[str, Any]:
    """Some content as `read_json` would give it back after `write_json`."""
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
