"""Names that are imported on demand, and modules under the paths that version 0.1 gave them.

Users' programs and pickles hold those paths.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from transport_fem.base.startup import load

_MOVED = {
    f"transport_fem.{old}": f"transport_fem.{new}"
    for old, new in {
        "arrays": "base.arrays",
        "checks": "base.checks",
        "drawing": "report.pictures.drawing",
        "errors": "base.errors",
        "inputs.text": "base.text",
        "interrupts": "base.interrupts",
        "parallel": "base.parallel",
        "record": "base.record",
        "running": "simulation.running",
        "studies.convergence_table": "studies.convergence.table",
        "studies.isotherm_fit": "studies.fitting.isotherms",
        "studies.least_squares": "studies.fitting.least_squares",
    }.items()
}


def on_demand(package: str, homes: Mapping[str, str], **plain: str) -> Callable[[str], Any]:
    """A package's `__getattr__`: it finds the names in `homes`, which need DOLFINx, those that are
    `plain`, and modules that have moved."""

    def attribute(name: str) -> Any:
        if home := homes.get(name) or plain.get(name):
            found = getattr((load if name in homes else import_module)(f"{package}.{home}"), name)
            setattr(sys.modules[package], name, found)
            return found
        if f"{package}.{name}" in _MOVED:
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    return attribute


class _Forwarder(MetaPathFinder, Loader):
    """Imports an old path as the very module that is at the new one."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])


# It comes first, so that a file which an upgrade has left at an old path is not taken.
sys.meta_path.insert(0, _Forwarder())
