"""A former interface, until its last callers have moved."""

from collections.abc import Mapping
from typing import Any

from transport_fem.models.problem import Problem
from transport_fem.simulation.resolution import applying, chosen

settings_of = chosen.checkpoint_settings


def with_settings(problem: Problem, settings: Mapping[str, Any]) -> Problem:
    """Replaced by at_fixed_resolution."""
    return chosen.at_fixed_resolution(chosen.chosen_in_checkpoint(settings), problem).problem


spaced_as = with_settings


def resolution_of(problem: Problem) -> dict[str, Any]:
    """Replaced by applying.resolution_of."""
    return {"resolution": applying.resolution_of(problem)}


def inherit_resolution(problem: Problem) -> Problem:
    """Replaced by stated_resolution."""
    return applying.with_resolution(problem, chosen.stated_resolution(problem))
