"""The memory limits that Linux's control groups, of version 1 or 2, put on this process."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ROOT = Path("/")
_USUAL_MOUNTS = {1: "/sys/fs/cgroup/memory", 2: "/sys/fs/cgroup"}
_LIMIT_FILES = {1: "memory.limit_in_bytes", 2: "memory.max"}


def memory_limits() -> dict[str, int]:
    """The limit in bytes of the process's own group and of each one above it, by their folders."""
    limits = {}
    for version, limit_file in _LIMIT_FILES.items():
        group = _group_of_process(version)
        for top, mount in list(_mounts(version)) or [("/", _USUAL_MOUNTS[version])]:
            # A container may see only a part of the tree, from `top` down.
            inside = group.is_relative_to(top) and ".." not in group.parts
            below = group.relative_to(top) if inside else PurePosixPath()
            for folder in (ROOT / mount.lstrip("/") / part for part in (below, *below.parents)):
                amounts = re.findall(r"^\d+$", _read_or_empty(folder / limit_file), re.MULTILINE)
                if version == 1 and folder == ROOT / mount.lstrip("/"):
                    # This covers the groups that are out of sight.
                    stat = _read_or_empty(folder / "memory.stat")
                    amounts += re.findall(r"hierarchical_memory_limit (\d+)", stat)
                if amounts:
                    limits[str(folder)] = min(map(int, amounts))
    return limits


def _group_of_process(version: int) -> PurePosixPath:
    lines = re.findall(r"^\d+:(.*?):(.*)$", _read_or_empty(ROOT / "proc/self/cgroup"), re.MULTILINE)
    wanted = "memory" if version == 1 else ""
    return PurePosixPath(next((path for names, path in lines if wanted in names.split(",")), "/"))


def _mounts(version: int) -> Iterator[tuple[str, str]]:
    """For each mount of the control groups: the group at its top, and its folder."""
    for line in _read_or_empty(ROOT / "proc/self/mountinfo").splitlines():
        words, _, rest = line.partition(" - ")
        if re.match(r"cgroup .*\bmemory\b" if version == 1 else "cgroup2 ", rest):
            top, place = (
                re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), word)
                for word in words.split(" ")[3:5]
            )
            yield top, place


def _read_or_empty(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
