"""The path at which versions 0.1 and 0.2 had `Result`."""

from transport_fem.simulation.result import Result

__all__ = ["Result"]
