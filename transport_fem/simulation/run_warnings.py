"""The warnings of a Result: about its settings, its range, its mass budget and its samples."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from transport_fem.models.method_checks import hold_phase_warnings
from transport_fem.models.schemes import Scheme, SchemeFeature, declaration_of, supports
from transport_fem.models.settings import Time
from transport_fem.process.switching import until_warnings
from transport_fem.results.budget import Budget
from transport_fem.results.digits import percent, rounded_text
from transport_fem.results.sampling import MOST_CHOSEN, SamplingCheck
from transport_fem.schemes.bounds.ranges import ConcentrationRanges
from transport_fem.simulation.budgets import ESCAPE_ALLOWED, escaped_share
from transport_fem.simulation.resolution.difference import has_curves
from transport_fem.simulation.run import Run

# The solution may leave its physical range by this share of that range.
_EXCURSION = 0.01
_MASS_ERROR = 0.001
# A conserving scheme loses mass only to the tolerance of its solves, which is 1e-9 or less.
_MASS_ERROR_IF_CONSERVING = 1e-6
_MOST_SAMPLES = 10**7


def run_warnings(run: Run, budgets: Mapping[str, Budget]) -> list[str]:
    """All warnings but those of the error estimate, the samples and the fractions. Collective."""
    problem, discrete = run.problem, run.discrete
    names, scheme = problem.model.names, problem.time.scheme
    warnings = list(dict.fromkeys([*run.warnings, *run.missed_features, *run.scheme_warnings()]))
    if run.rig and problem.process:
        warnings += hold_phase_warnings(problem.phases, problem.process, names, problem.modifiers)
        times, values = run.curves.trace().knots
        warnings += until_warnings(run.rig.schedule, names, times, values[:, :, 0])
    warnings += step_warnings(problem.time, run.stepper.divided)
    if unread := run.scheme.solvers[-1].unread:
        warnings.append(f"PETSc did not use these options of solver.petsc: {', '.join(unread)}.")
    warnings += range_warnings(discrete.ranges, names, scheme)
    least, most = discrete.ranges.seen
    low, high = discrete.ranges.bounds()
    warnings += discrete.diffusivity_guard.warnings(max(least[0], low[0]), min(most[0], high[0]))
    if (escaped := escaped_share(run)) > ESCAPE_ALLOWED:
        warnings.append(
            f"{percent(escaped)} of a solute has reached cells that the mesh leaves out, and "
            "counts as outflow. Set mesh.cutoff = 0 to keep all cells."
        )
    mass_error = max(budget.error for budget in budgets.values())
    return warnings + mass_warnings(mass_error, scheme, bool(problem.solver.petsc))


def sampling_warnings(
    run: Run, sampling: SamplingCheck, accuracy: float | None, solution_error: float | None
) -> list[str]:
    """A warning if the samples miss a peak, or if the lines between them miss the `accuracy`."""
    names, places, count = run.problem.model.names, run.curves.places, run.problem.output.samples
    if warnings := missed_peak_warnings(sampling, names, places):
        return warnings
    # Fewer samples were not left to the search, or suffice. The closing report remarks on them.
    if not (accuracy and count >= MOST_CHOSEN and has_curves(run)):
        return []
    error = sampling.worst_error
    if not (error and error.size > max(accuracy - (solution_error or 0.0), accuracy / 2)):
        return []
    enough = _samples_needed(count, error.size, accuracy)
    cure = f"Set output.samples = {enough}" if enough <= _MOST_SAMPLES else "Shorten the run"
    return [
        f"The lines between the {count:,} samples are off by {percent(error.size)} of the peak of "
        f"{names[error.species]} at {places[error.curve]} near t = {error.time:.5g}, so they miss "
        f"the accuracy of {percent(accuracy)}. The samples themselves and the figures are not "
        f"affected. {cure}."
    ]


def missed_peak_warnings(
    sampling: SamplingCheck, names: Sequence[str], places: Sequence[str]
) -> list[str]:
    """A warning if the samples miss a peak. The curves are of these species, at these places."""
    if not (peak := sampling.missed_peak()):
        return []
    taken, enough = len(sampling.times), sampling.samples_for_peaks()
    cure = f"Set output.samples = {enough}" if enough > taken else "Raise output.samples"
    return [
        f"The {taken:,} samples miss a peak of {names[peak.species]} at {places[peak.curve]} "
        f"near t = {peak.time:.5g}, by {100 * peak.size:.3g} % of the curve's height. {cure}."
    ]


def _samples_needed(count: int, error: float, accuracy: float) -> int:
    """A round number of samples with half the `accuracy`, if `count` of them have that `error`."""
    # The error of a line falls with the square of its length.
    needed = count * math.sqrt(2 * error / accuracy)
    digit = 10 ** math.floor(math.log10(needed))
    return math.ceil(needed / digit) * digit + 1


def step_warnings(time: Time, divided_steps: int) -> list[str]:
    """Warnings of a fixed step that makes a tolerance idle, or that had to be cut."""
    warnings = []
    if time.step and time.tolerance:
        warnings.append("time.tolerance has no effect with a fixed time.step. Remove one.")
    if divided_steps:
        has_estimate = supports(time.scheme, SchemeFeature.EMBEDDED_ERROR_ESTIMATE)
        cause = "were far too long" if has_estimate else "did not converge"
        cure = "leave it out" if has_estimate else 'use the default scheme, "conservative"'
        warnings.append(
            f"{divided_steps} of the fixed steps {cause} and were retried in substeps. "
            f"Shorten time.step, or {cure}."
        )
    return warnings


def range_warnings(
    ranges: ConcentrationRanges, names: Sequence[str], scheme: str | Scheme
) -> list[str]:
    """A warning for each species that has left its physical range."""
    least, most = ranges.seen
    low, high = ranges.bounds()
    width = np.where(np.isfinite(high - low), high - low, most - least)
    width = np.maximum(width, 1e-6 * ranges.scale + 1e-9 * ranges.magnitude)
    excursions = np.maximum(low - least, most - high) / width
    warnings = []
    for k in np.flatnonzero(excursions > _EXCURSION).tolist():
        scale = 1e-2 * (most[k] - least[k])
        lowest, highest = (rounded_text(value, None, scale) for value in (least[k], most[k]))
        other = "" if supports(scheme, SchemeFeature.LIMITER) else 'scheme "conservative" with '
        unstable = "If the scheme is explicit, shorten time.step. Otherwise refine"
        warnings.append(
            f"{names[k]} ran from {lowest} to {highest}, which leaves its "
            f"physical range by {100 * excursions[k]:.3g} % of it. "
            f"{unstable if declaration_of(scheme).is_users else 'Refine'} the mesh, or use "
            f'{other}space.degree = 1 and space.stabilisation = "bounded".'
        )
    return warnings


def mass_warnings(mass_error: float, scheme: str | Scheme, has_petsc_options: bool) -> list[str]:
    """A warning if a budget is further off than its scheme should leave it."""
    conserves = declaration_of(scheme).conserves
    if mass_error <= (_MASS_ERROR_IF_CONSERVING if conserves else _MASS_ERROR):
        return []
    if not conserves:
        cure = 'Shorten time.step, or use scheme "conservative"'
    elif has_petsc_options:
        cure = "Tighten the tolerances in solver.petsc"
    else:
        cure = "Tighten solver.tolerance"
    return [f"The mass budget is off by {100 * mass_error:.3g} %. {cure}."]
