"""Paths as users write them: from their home folder, or with the backslashes of Windows."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

# Between double quotes, TOML has turned the start of "\feed.csv" or "\new.csv" into one letter.
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def from_home(path: str | Path) -> Path:
    """A path with ~ replaced by the home folder. A name such as ~data, of no user, stays."""
    with suppress(RuntimeError, ValueError):
        return Path(path).expanduser()
    return Path(path)


def exists(path: Path) -> bool:
    """Whether a path exists. A name that the system cannot look up gives False, and no error."""
    with suppress(OSError):
        return path.exists()
    return False


def find_file(path: str | Path, folder: Path = Path()) -> Path:
    """The file that a path from `folder` means, or else the path under which it is missing."""
    typed = str(path).translate(_ESCAPES)
    spellings = (path, typed.replace("\\", "/"))
    candidates = (folder / form(name) for name in spellings for form in (Path, from_home))
    return next(filter(exists, candidates), folder / from_home(typed))
