"""Where a page's results come from: the case as run, and the versions."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from typing import Any

import tomli_w

from transport_fem.models.keys import as_tables
from transport_fem.models.problem import Problem
from transport_fem.report.page.parts import FileTextBlock, PageSection, Paragraph
from transport_fem.version import __version__

_LIBRARIES = {"DOLFINx": "dolfinx", "petsc4py": "petsc4py", "mpi4py": "mpi4py", "NumPy": "numpy"}
_LONGEST_LIST = 200


def case_section(problems: Mapping[str, Problem], title: str = "The case as run") -> PageSection:
    """A section with the case file of each problem under its name, which may be empty."""
    listings = [FileTextBlock(name, _case_text(problem)) for name, problem in problems.items()]
    return PageSection(title, listings)


def versions_section() -> PageSection:
    """A section with the versions of the package and of the libraries that it has used."""
    versions = {"transport-fem": __version__, "Python": sys.version.split()[0]}
    used = {name: sys.modules.get(module) for name, module in _LIBRARIES.items()}
    versions |= {name: module.__version__ for name, module in used.items() if module}
    return PageSection("Versions", [Paragraph(", ".join(map(" ".join, versions.items())))])


def _case_text(problem: Problem) -> str:
    """A problem as in case.toml, but with each list on one line."""
    tables = as_tables(problem)
    if problem.site:
        tables = {name: table for name, table in tables.items() if table}
    text = tomli_w.dumps(_abridged(tables))
    return re.sub(r",\n +", ", ", re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", text))


def _abridged(value: Any) -> Any:
    """A TOML value with words in the place of long lists, and of objects that TOML cannot hold."""
    if isinstance(value, dict):
        return {key: _abridged(entry) for key, entry in value.items()}
    if isinstance(value, list):
        if len(value) > _LONGEST_LIST and not isinstance(value[0], dict | str):
            return f"({len(value):,} entries, not shown here)"
        return list(map(_abridged, value))
    if isinstance(value, str | int | float):
        return value
    return f"({type(value).__name__}, given from Python)"
