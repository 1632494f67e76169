"""The files that the command line names."""

from __future__ import annotations

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from transport_fem.base.checks import texts_in
from transport_fem.base.text import parse_toml, read_text
from transport_fem.inputs.case import MAX_BYTES, files_named
from transport_fem.inputs.overrides import parse_overrides


def files_read(options: Namespace, tables: dict[str, Any] | None = None) -> list[Path]:
    """The files that a command is given, and whatever its case, which may have been read into
    `tables`, may name as one."""
    given = [getattr(options, name, None) for name in ("case", "data", "file")]
    files = [Path(word) for word in texts_in(given)]
    if case := given[0]:
        files += files_named_in(Path(case), parse_overrides(options.set), tables)
    return files


def files_named_in(
    case: Path, overrides: Any = None, tables: dict[str, Any] | None = None
) -> list[Path]:
    """Whatever a case may name as a file."""
    named: list[Any] = [overrides, tables]
    # A pipe can be read only once.
    if tables is None and case.is_file():
        with suppress(ValueError):
            named.append(parse_toml(read_text(case, MAX_BYTES)))
    return files_named(named, case.parent)
