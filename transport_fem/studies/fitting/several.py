"""The path under which version 0.2 documents the results of a joint fit."""

from transport_fem.studies.fitting.joint import FittedExperiment, JointFit

__all__ = ["FittedExperiment", "JointFit"]
