"""Convergence studies and fitting."""

from transport_fem.base.imports import lazy_attributes

# Version 0.1 had some modules here that have moved.
__getattr__ = lazy_attributes(
    __name__, {}, {name: name for name in ("convergence_table", "isotherm_fit", "least_squares")}
)
