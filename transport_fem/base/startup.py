"""Importing a module by its dotted name. Use `imports.importing_dolfinx` instead."""

from importlib import import_module
from types import ModuleType

from transport_fem.base.imports import importing_dolfinx


def load(module: str) -> ModuleType:
    """Import one of the package's modules, or say how to get the DOLFINx that it needs."""
    with importing_dolfinx():
        return import_module(module)
