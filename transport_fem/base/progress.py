"""The lines in which a study tells how far it has come."""

from __future__ import annotations

from contextlib import suppress


def print_progress(is_wanted: bool, line: str) -> None:
    """Print a line at once. An output that is closed or full does not end the study."""
    if is_wanted:
        with suppress(OSError, ValueError):
            print(line, flush=True)
