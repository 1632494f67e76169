"""CSV, JSON and checksums, as all result files have them."""

from __future__ import annotations

import csv
import hashlib
import json
from collections.abc import Buffer, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_CHECKSUM = hashlib.sha256().digest_size


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file into an OSError. That of a full disk names none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """One header line, and numbers at full precision."""
    with naming(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Strict JSON, in which a number that is not finite becomes null."""
    finite = json.loads(json.dumps(content), parse_constant=lambda _: None)
    with naming(path):
        path.write_text(json.dumps(finite, indent=2) + "\n", encoding="utf-8")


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
