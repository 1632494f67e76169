"""Measured orders of convergence."""

from transport_fem.base.imports import lazy_attributes

# Version 0.1 had these names here.
__getattr__ = lazy_attributes(
    __name__, {"converge": "study", "Convergence": "table", "Level": "table"}, {}
)
