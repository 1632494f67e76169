"""A path that version 0.1 released. The code is in `studies/convergence/table.py`."""

from transport_fem.studies.convergence.table import Convergence, Level

__all__ = ["Convergence", "Level"]
