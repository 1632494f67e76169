"""A cache that the ranks of a communicator share, for meshes and models that runs use again."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

from transport_fem.base.parallel import Comm

MAX_CACHED_BYTES = 64 * 10**6
"""Nothing is cached for a run that needs more bytes. Its set-up is small beside its steps."""
_MAX_ENTRIES = 16
_MAX_TOTAL_BYTES = 4 * MAX_CACHED_BYTES


class _CacheEntry(NamedTuple):
    serial: int
    """The number of the call of `put` that made the entry, by which the ranks compare theirs."""
    size: int
    value: Any


class CollectiveCache:
    """A least-recently-used cache in which all ranks find a value or none does.

    Every rank of the communicator must make each call.
    """

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._serial = 0
        self._entries: dict[Hashable, _CacheEntry] = {}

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
        """Cache a value for a run of `size` bytes, and drop the least recently used if need be."""
        self._serial += 1
        entries = self._entries
        entries[key] = _CacheEntry(self._serial, size, value)
        bytes_left = _MAX_TOTAL_BYTES
        for count, (old_key, entry) in enumerate(reversed(list(entries.items())), 1):
            bytes_left -= entry.size
            if count > _MAX_ENTRIES or bytes_left < 0:
                entries.pop(old_key, None)

    def clear(self) -> None:
        """Drop every entry. This does not communicate."""
        self._entries.clear()
