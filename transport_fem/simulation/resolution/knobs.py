"""A former interface, until its last callers have moved."""

from transport_fem.models.problem import Problem
from transport_fem.simulation.resolution.applying import resolution_of


def particle_nodes(problem: Problem) -> dict[str, int]:
    """Replaced by Resolution.most_particle_nodes."""
    return resolution_of(problem).particle_nodes_in_force
