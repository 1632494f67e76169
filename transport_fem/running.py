"""A path that version 0.1 released. The code is in `simulation/running.py`."""

from transport_fem.simulation.running import run, solve
from transport_fem.simulation.watchers import Watch

__all__ = ["Watch", "run", "solve"]
