"""A path that version 0.1 released. The code is in `simulation/running.py`."""

from transport_fem.simulation.running import run, solve

__all__ = ["run", "solve"]
