"""Convergence studies and fitting."""

from transport_fem.base.moved import on_demand

# Version 0.1 had some modules here that have moved.
__getattr__ = on_demand(__name__, {})
