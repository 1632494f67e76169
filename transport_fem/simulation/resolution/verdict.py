"""A former interface, until its last callers have moved."""

from transport_fem.simulation.resolution import error_warnings as module

error_warnings = module.error_warnings
