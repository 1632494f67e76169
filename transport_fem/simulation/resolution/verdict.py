"""What a result says of its accuracy, in words."""

from __future__ import annotations

from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem
from transport_fem.results.digits import percent
from transport_fem.simulation.resolution.difference import FIELD
from transport_fem.simulation.resolution.estimate import Estimate
from transport_fem.simulation.resolution.search import Choice

_WARNED = 0.01
_RESUMED = "the resolution is that of the checkpoint", "start again without --resume"


def error_warnings(choice: Choice, found: Estimate) -> list[str]:
    """Of an error that is unknown, above the accuracy that was asked for, or above 1 %."""
    if not (found.difference and found.error is not None):
        cause = _clause(found.obstacle)
        return [
            f"The error could not be estimated: {cause}. Set output.estimate = false to skip it."
        ]
    _, species, place = found.difference
    where = f"in {place}" if place == FIELD else f"at {place}"
    error = f"about {percent(found.error)} of the peak of {species} {where}"
    if choice.accuracy and found.error > choice.accuracy:
        cause, cure = choice.shortfall or _RESUMED
        cures = f"{cure}, or ask" if cure else "ask"
        return [
            f"The accuracy of {percent(choice.accuracy)} was not met, since {_clause(cause)}. "
            f"The error is {error}. What to try: {cures} for less with output.accuracy."
        ]
    if found.error > _WARNED:
        cure = "Lower output.accuracy" if choice.accuracy else _cure(choice.problem)
        return [f"The error is {error}. {cure}."]
    return []


def _cure(problem: Problem) -> str:
    steps = "shorten time.step" if problem.time.step else "lower time.tolerance"
    if isinstance(problem.mesh, Grid):
        chosen = "Leave out mesh.cells" + " and time.step" * bool(problem.time.step)
        return f"{chosen} to have the resolution chosen; or raise mesh.cells and {steps}"
    finer = "raise mesh.refinements" if isinstance(problem.mesh, MeshFile) else "refine the mesh"
    return f"Set output.accuracy to have the resolution raised; or {finer} and {steps}"


def _clause(sentences: str) -> str:
    return (sentences[:1].lower() + sentences[1:]).rstrip(".")
