"""The one time loop: stepping, stopping, resuming and progress."""

from transport_fem.base.moved import on_demand

# Version 0.1 had these names here.
__getattr__ = on_demand(__name__, {"Simulation": "loop"})
