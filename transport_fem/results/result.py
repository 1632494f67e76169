"""The path at which versions 0.1 and 0.2 had `Result`."""

from transport_fem.results.result_data import FORMAT
from transport_fem.simulation.result import Result

__all__ = ["FORMAT", "Result"]
