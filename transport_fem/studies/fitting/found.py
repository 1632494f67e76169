"""The path under which version 0.2 documents `Fit`."""

from transport_fem.studies.fitting.result import Fit

__all__ = ["Fit"]
