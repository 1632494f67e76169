"""A former interface, until its last callers have moved."""

from transport_fem.simulation.resolution.runs import run_to_end

finish = run_to_end
