"""The warnings that a result gives of its error."""

from __future__ import annotations

from transport_fem.models.resolution import Resolution
from transport_fem.results.digits import percent
from transport_fem.simulation.resolution.chosen import ChosenResolution
from transport_fem.simulation.resolution.estimate import ErrorEstimate

_LARGE_ERROR = 0.01
_RESUMED = "the resolution is that of the checkpoint", "start again without --resume"


def error_warnings(chosen: ChosenResolution, estimate: ErrorEstimate) -> list[str]:
    """Warn of an error that is unknown, above the accuracy that was asked for, or above 1 %."""
    if estimate.difference is None or estimate.error is None:
        cause = _as_clause(estimate.obstacle)
        return [
            f"The error could not be estimated: {cause}. Set output.estimate = false to skip it."
        ]
    _, species, curve = estimate.difference
    where = f"at {curve}" if curve else "in the final field"
    error = f"about {percent(estimate.error)} of the peak of {species} {where}"
    if chosen.accuracy and estimate.error > chosen.accuracy:
        # A search names its shortfall, so only a resumed run is without one.
        cause, cure = chosen.shortfall or _RESUMED
        cures = f"{cure}, or ask" if cure else "ask"
        return [
            f"The accuracy of {percent(chosen.accuracy)} was not met, since {_as_clause(cause)}. "
            f"The error is {error}. What to try: {cures} for less with output.accuracy."
        ]
    if estimate.error > _LARGE_ERROR:
        cure = "Lower output.accuracy" if chosen.accuracy else _how_to_refine(chosen.resolution)
        return [f"The error is {error}. {cure}."]
    return []


def _how_to_refine(resolution: Resolution) -> str:
    steps = "shorten time.step" if resolution.step else "lower time.tolerance"
    if resolution.cells:
        keys = "mesh.cells and time.step" if resolution.step else "mesh.cells"
        return f"Leave out {keys} to have the resolution chosen; or raise mesh.cells and {steps}"
    mesh = "refine the mesh" if resolution.refinements is None else "raise mesh.refinements"
    if resolution.subdivisions:
        mesh = "raise mesh.subdivisions and any mesh.sublayers"
    return f"Set output.accuracy to have the resolution raised; or {mesh} and {steps}"


def _as_clause(sentences: str) -> str:
    return (sentences[:1].lower() + sentences[1:]).rstrip(".")
