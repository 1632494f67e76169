"""All that a user states of an optimisation, checked as far as that takes no run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from transport_fem.models.problem import Problem
from transport_fem.outputs.fingerprint import case_digest, json_digest
from transport_fem.studies.optimisation.design_space import DesignSpace
from transport_fem.studies.summary_names import NameMeaning
from transport_fem.version import __version__


class StatedGoals(NamedTuple):
    """The texts of the objectives and the constraints, as the user wrote them."""

    maximise: tuple[str, ...]
    minimise: tuple[str, ...]
    subject_to: tuple[str, ...]


@dataclass(frozen=True)
class OptimisationPlan:
    """A problem, the keys that are varied within their bounds, and the goals."""

    problem: Problem
    space: DesignSpace
    meanings: Mapping[str, NameMeaning]
    """Each varied key in words, with the unit of its values."""
    goals: StatedGoals
    source: str
    """The file that states it, or an empty text."""
    inputs: Sequence[Path]
    """The files that it reads."""
    notes: Sequence[str]
    """What was dropped from the case, and what was taken from its tables."""

    def digest(self) -> str:
        """The hash by which earlier trials are known to be this plan's. It is empty if the problem
        holds objects of the user's own, which may have changed unseen."""
        case = case_digest(self.problem)
        return case and json_digest([__version__, case, dict(self.space.bounds), self.goals])
