"""The one time loop: stepping, stopping, resuming and progress."""

from transport_fem.base.imports import lazy_attributes

# Version 0.1 had these names here.
__getattr__ = lazy_attributes(__name__, {"Simulation": "loop"}, {})
