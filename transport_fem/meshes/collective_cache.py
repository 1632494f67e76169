"""What a group of ranks keeps for later runs: a few small things, the latest in use."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

from transport_fem.base.parallel import Comm

LARGEST = 64 * 10**6
"""Nothing is kept of a run that needs more bytes. Its set-up is small beside its steps."""
_MOST_ENTRIES, _MOST_BYTES = 16, 4 * LARGEST


class _Entry(NamedTuple):
    serial: int
    size: int
    value: Any


class CollectiveCache:
    """Every rank of the group makes each call, and all of them find a thing or none does."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._serial = comm, 0
        self._entries: dict[Hashable, _Entry] = {}

    def find(self, key: Hashable) -> Any:
        """What was put under `key`, if every rank has it; otherwise None."""
        entry = self._entries.pop(key, None)
        serial = entry.serial if entry else None
        agreed = self._comm.size == 1 or set(self._comm.allgather(serial)) == {serial}
        if entry is None or not agreed:
            return None
        self._entries[key] = entry
        return entry.value

    def put(self, key: Hashable, value: Any, size: int) -> None:
        """Keep something of a run that needs `size` bytes, in place of what is longest unused."""
        entries, self._serial = self._entries, self._serial + 1
        entries[key] = _Entry(self._serial, size, value)
        room = _MOST_BYTES
        for count, (other, entry) in enumerate(reversed(list(entries.items())), 1):
            room -= entry.size
            if count > _MOST_ENTRIES or room < 0:
                entries.pop(other, None)

    def clear(self) -> None:
        """Keep nothing. This does not communicate."""
        self._entries.clear()
