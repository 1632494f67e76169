"""The streams of a cycle by the measure of `output.accuracy`: how far those of two cycles are
apart, and how many samples show them."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.problem import Problem
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.sampling import samples_for
from transport_fem.simulation.resolution.difference import RunDifference
from transport_fem.simulation.sheet.cycle import CycleRecord

# A stream's peak counts as at least this share of the highest: at an outlet, and within the sheet.
_AT_OUTLETS, _WITHIN = 1e-3, 0.1
# A stream jumps if it changes at once by this share of its peak.
_JUMP = 1e-3
_SAMPLES_IN_A_PHASE = (np.arange(32) + 0.5) / 32


def stream_heights(problem: Problem, record: CycleRecord) -> Array:
    """What the errors of the streams are relative to, as (species, streams).

    That is the stream's peak: the highest of any solute in it, where each solute counts relative to
    its own highest in any stream. A modifier has its own peak.
    """
    assert problem.sheet
    peaks = abs(record.curves.knots[1]).max(axis=0, initial=0.0)
    highest = np.maximum(peaks.max(axis=1), record.floor)[:, None]
    shares, is_solute = peaks / highest, ~np.isin(problem.model.names, problem.modifiers)
    shares[is_solute] = shares[is_solute].max(axis=0, initial=0.0)
    is_outlet = np.arange(peaks.shape[1]) < len(problem.sheet.outlets)
    return highest * np.maximum(shares, np.where(is_outlet, _AT_OUTLETS, _WITHIN))


def jump_times(record: CycleRecord, heights: Array) -> list[list[float]]:
    """For each stream, the times at which it jumps, as at a valve's switch or after a delay."""
    inner = record.curves.edges[1:-1]
    leaps = abs(record.curves(inner * (1 + 1e-13)) - record.curves(inner)) / heights
    return [inner[of_stream > _JUMP].tolist() for of_stream in leaps.max(axis=1).T]


def samples_of_streams(problem: Problem, record: CycleRecord, accuracy: float) -> int:
    """A round number of even samples, such that the lines between them are that accurate in each
    stream, but beside its own jumps."""
    heights, curves = stream_heights(problem, record), record.curves
    return max(
        samples_for(
            DenseCurves(curves.edges, curves.values[..., [k]]), heights[:, [k]], accuracy, jumps
        )
        for k, jumps in enumerate(jump_times(record, heights))
    )


def cycle_outputs(problem: Problem, record: CycleRecord) -> tuple[Array, Array]:
    """Samples of the streams and the lengths of the phases, as a vector of a fixed length; and the
    weights that make them relative."""
    starts, lengths = _phase_times(record)
    samples = record.curves((starts[:, None] + np.outer(lengths, _SAMPLES_IN_A_PHASE)).ravel())
    weights = np.broadcast_to(1 / stream_heights(problem, record), samples.shape)
    return np.append(samples, lengths), np.append(weights, 1 / _sizes_of_phases(lengths))


def cycle_difference(problem: Problem, coarse: CycleRecord, fine: CycleRecord) -> RunDifference:
    """The largest difference in any stream, between the samples too, over its peak in the finer
    cycle. An `until` ends each phase at a time of its own, so times count from a phase's start, and
    the difference in its length counts too."""
    assert problem.sheet
    (starts, lengths), (fine_starts, fine_lengths) = map(_phase_times, (coarse, fine))
    heights, shared = stream_heights(problem, fine), np.minimum(lengths, fine_lengths)
    gaps = np.zeros_like(heights)
    for one, own, other, theirs in (
        (coarse, starts, fine, fine_starts),
        (fine, fine_starts, coarse, starts),
    ):
        times, values = one.curves.knots
        phase = np.searchsorted(own, times) - 1
        since = times - own[phase]
        within = since < shared[phase]
        apart = abs(other.curves((theirs[phase] + since)[within]) - values[within])
        gaps = np.maximum(gaps, apart.max(axis=0, initial=0.0))
    errors = gaps / heights
    species, stream = np.unravel_index(errors.argmax(), errors.shape)
    size = max(errors.max(), (abs(lengths - fine_lengths) / _sizes_of_phases(fine_lengths)).max())
    return RunDifference(float(size), problem.model.names[species], problem.sheet.streams[stream])


def _phase_times(record: CycleRecord) -> tuple[Array, Array]:
    """The start and the length of each phase."""
    starts, ends = np.array([(phase["start"], phase["end"]) for phase in record.phases]).T
    return starts, ends - starts


def _sizes_of_phases(lengths: Array) -> Array:
    return np.maximum(lengths, _WITHIN * lengths.sum())
