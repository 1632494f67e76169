"""A path that version 0.1 released. The code is in `base/errors.py`."""

from transport_fem.base.errors import InputError, NotConverged, SolverError, located, suggestion

__all__ = ["InputError", "NotConverged", "SolverError", "located", "suggestion"]
