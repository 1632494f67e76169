"""Where a page's results come from: the case as run, the versions, and what cut them short."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from typing import Any

import tomli_w

from transport_fem.models.keys import as_tables
from transport_fem.models.problem import Problem
from transport_fem.report.page.parts import Listing, Note, Page, Section
from transport_fem.version import __version__

_LIBRARIES = {"DOLFINx": "dolfinx", "petsc4py": "petsc4py", "mpi4py": "mpi4py", "NumPy": "numpy"}
_LONGEST = 200


def case_section(problems: Mapping[str, Problem], title: str = "The case as run") -> Section:
    """Each problem under its name, which may be empty."""
    return Section(title, [Listing(name, _text(one)) for name, one in problems.items()])


def versions_section() -> Section:
    """Those of the package and of the libraries that it has used."""
    versions = {"transport-fem": __version__, "Python": sys.version.split()[0]}
    used = {name: sys.modules.get(module) for name, module in _LIBRARIES.items()}
    versions |= {name: module.__version__ for name, module in used.items() if module}
    return Section("Versions", [Note(", ".join(map(" ".join, versions.items())))])


def with_cause(page: Page, advice: str) -> Page:
    """The page of incomplete results, with the warning that says why they are at its very top."""
    causes = [text for text in page.warnings if " incomplete. " in text][:1]
    failure = [re.sub(r"^The \w+ (is|are) incomplete\. ", "", cause) for cause in causes]
    warnings = [text for text in page.warnings if text not in causes]
    return page._replace(failure=" ".join([*failure, advice]), warnings=warnings)


def _text(problem: Problem) -> str:
    """As in case.toml, but with each list on one line."""
    text = tomli_w.dumps(_abridged(as_tables(problem)))
    return re.sub(r",\n +", ", ", re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", text))


def _abridged(value: Any) -> Any:
    """With words in the place of long tables, and of objects that a file cannot hold."""
    if isinstance(value, dict):
        return {key: _abridged(entry) for key, entry in value.items()}
    if isinstance(value, list):
        if len(value) > _LONGEST and not isinstance(value[0], dict | str):
            return f"({len(value):,} entries, not shown here)"
        return list(map(_abridged, value))
    if isinstance(value, str | int | float):
        return value
    return f"({type(value).__name__}, given from Python)"
