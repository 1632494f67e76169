"""A sweep's curves overlaid, and its figures against a swept key. Of many runs, a sample."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from transport_fem.report.page.curves import probe_name
from transport_fem.report.page.parts import Chart, Line, Note, Part
from transport_fem.report.pictures.bands import Band, phase_bands
from transport_fem.report.pictures.labels import coordinate_label, labelled, unit_text, with_unit
from transport_fem.report.pictures.precision import Precision, precision_of
from transport_fem.results.digits import rounded_summary, total_mass
from transport_fem.studies.sweep.axes import Axis, axis_of
from transport_fem.studies.sweep.figures import Figure
from transport_fem.studies.sweep.runs import DONE, SweptRun
from transport_fem.studies.sweep.wording import in_few_words

_CURVES, _CURVE_CHARTS, _LINES, _FIGURE_CHARTS = 21, 12, 14, 26
_OUTLET, _PROFILE = "the outlet", "the end"
# So many colours and dashes can be told apart.
_COLOURS, _DASHES = 7, 4
# Below this fraction of its highest curve, a species has not reached a place.
_TRACE = 1e-4
# The axis of a figure is at least this many times as long as its error.
_FLATNESS = 10

type Place = tuple[int, ...]
"""For some keys, which of its values each has."""


class Subject(NamedTuple):
    """What a chart of curves shows."""

    species: str
    place: str
    x_label: str
    unit: str


class Charts:
    """Those of a sweep with at least one run that is done."""

    def __init__(self, over: dict[str, list[Any]], runs: list[SweptRun]) -> None:
        rows = np.arange(len(runs)).reshape([len(values) for values in over.values()])
        done = np.array([run.status == DONE for run in runs])[rows]
        problem = runs[rows[done][0]].problem
        assert problem
        self._runs, self._axes, self._modifiers = runs, list[Axis](), problem.modifiers
        self._words = in_few_words(list(over), problem.model.names)
        # A value that no run is done for, which may be no number at all, has no place on its axis.
        for k, (key, values) in enumerate(over.items()):
            kept = np.unique(np.nonzero(done)[k])
            rows = rows.take(kept, axis=k)
            self._axes.append(axis_of(key, [values[i] for i in kept], problem))
        self._rows = rows

    def curves(self) -> list[Part]:
        """A chart for each species at each place, with the phases and the fractions."""
        sample = self._sample(range(self._rows.ndim), _CURVES)
        runs = {name: self._runs[self._rows[place]] for place, name, _ in sample}
        found: dict[Subject, list[Line]] = defaultdict(list)
        for place, name, look in sample:
            for subject, line in _curves_of(self._runs[self._rows[place]]):
                found[subject].append(line._replace(name=name, **look))
        chosen = _telling(found)
        chosen.sort(key=lambda subject: subject.species in self._modifiers)
        summaries = {name: run.summary for name, run in runs.items() if run.summary}
        phases = _shared_phases(summaries.values())
        bands = {_OUTLET: phases + _fraction_bands(summaries), _PROFILE: []}
        charts = [
            Chart(
                f"{subject.species} at {subject.place}",
                subject.x_label,
                labelled("concentration", subject.unit),
                found[subject],
                bands=bands.get(subject.place, phases),
                half=len(chosen) > 3,
                group=subject.x_label,
            )
            for subject in chosen[:_CURVE_CHARTS]
        ]
        notes = _left_out(len(sample), self._rows.size, "runs, evenly spread")
        notes += _left_out(len(charts), len(chosen), "charts")
        return [*notes, *charts] if charts else []

    def figures(self, figures: list[Figure]) -> list[Part]:
        """Against the key with the most numbers, with a line for each value of the others."""
        keys, shape = range(self._rows.ndim), self._rows.shape
        along = max(keys, key=lambda k: (shape[k] > 1, not self._axes[k].named, shape[k]))
        axis, rows = self._axes[along], np.moveaxis(self._rows, along, -1)
        sample = self._sample([k for k in keys if k != along], _LINES)

        def chart(figure: Figure) -> Chart:
            values = np.array(figure.values, dtype=float)
            span = _FLATNESS * min(figure.error, 0.01) * float(np.nanmax(abs(values)))
            lines = [
                Line(
                    name or figure.title,
                    axis.places,
                    values[rows[place]],
                    _style(**look),
                    unit=figure.unit,
                    precision=Precision(least_span=span),
                    **look,
                )
                for place, name, look in sample
                if np.isfinite(values[rows[place]]).any()
            ]
            return Chart(
                figure.title,
                axis.label,
                labelled(figure.quantity, figure.unit),
                lines,
                log_x=axis.is_logarithmic,
                limits=None if figure.varies else (0.0, 0.0),
                half=True,
                height=320 if axis.named else 260,
                ticks=axis.texts if axis.named else (),
            )

        charts = [one for one in map(chart, figures[:_FIGURE_CHARTS]) if one.lines]
        notes = _left_out(len(sample), rows.size // shape[along], "lines, evenly spread")
        notes += _left_out(len(charts), len(figures), "figures")
        return [*notes, *charts] if charts and shape[along] > 1 else []

    def _sample(self, keys: Sequence[int], most: int) -> list[tuple[Place, str, dict[str, Any]]]:
        """At most so many combinations of some keys' values, each with its name and its look."""
        lengths = [self._rows.shape[k] for k in keys]
        counts = [min(length, most) for length in lengths]
        while math.prod(counts) > most:
            counts[counts.index(max(counts))] -= 1
        chosen = [
            np.linspace(0, n - 1, c).round().astype(int)
            for n, c in zip(lengths, counts, strict=True)
        ]
        # The colours tell the values of one key, and the dashes those of the others.
        first = int(np.argmax(counts or [1]))
        apart = (
            counts and counts[first] <= _COLOURS and math.prod(counts) <= _DASHES * counts[first]
        )
        dashes: dict[Place, int] = {}
        sample = []
        for number, turn in enumerate(product(*map(range, counts))):
            place = tuple(int(own[i]) for own, i in zip(chosen, turn, strict=True))
            dash = dashes.setdefault(turn[:first] + turn[first + 1 :], len(dashes))
            look = {"colour": turn[first], "dash": dash} if apart else {"colour": number}
            texts = {k: self._axes[k].texts[i] for k, i in zip(keys, place, strict=True)}
            varied = [k for k in keys if self._rows.shape[k] > 1] or keys[: self._rows.size == 1]
            sample.append((place, ", ".join(f"{self._words[k]} {texts[k]}" for k in varied), look))
        return sample


def _style(colour: int, dash: int = 0) -> Literal["line", "both"]:
    """A line with points has no dashes."""
    return "line" if dash or colour >= _COLOURS else "both"


def _curves_of(run: SweptRun) -> Iterator[tuple[Subject, Line]]:
    """Each curve of a run, as a line that has no name yet."""
    if not (problem := run.problem):
        return
    places = {name: run.wells[name] for name in problem.sampled_wells if name in run.wells}
    places = {f"well {name}": values for name, values in places.items()}
    places |= {} if run.outlet is None else {_OUTLET: run.outlet}
    if run.probes is not None:
        names = map(probe_name, range(run.probes.shape[1]), problem.output.probes)
        places |= dict(zip(names, run.probes.swapaxes(0, 1), strict=True))
    x, x_label = run.t, with_unit(problem, "time", "time")
    if not places and run.profile:
        x, x_label = run.profile[0][:, 0], coordinate_label(problem, "x", 1)
        places = {_PROFILE: run.profile[1]}
    for k, species in enumerate(problem.model.names if places else ()):
        assert x is not None
        peaks = {place: float(abs(values[:, k]).max()) for place, values in places.items()}
        largest = _size_of(run.summary, species, max(peaks.values()))
        error = max(run.summary["error_estimate"] or 0.0, problem.time.accuracy)
        unit = unit_text(problem, "concentration", [species])
        for place, values in places.items():
            precision = precision_of(peaks[place], largest, error)
            line = Line("", x, values[:, k], unit=unit, precision=precision)
            yield Subject(species, place, x_label, unit), line


def _size_of(summary: dict[str, Any], species: str, peak: float) -> float:
    """How large a species' values are in a run, given the `peak` of its curves.

    A summary has only the range of all species, of which each gets a share by its mass.
    """
    greatest = max(total_mass(summary, name) for name in summary["species"])
    share = total_mass(summary, species) / greatest if greatest else 1.0
    return max(peak, share * max(summary["max"], -summary["min"]))


def _shared_phases(summaries: Iterable[dict[str, Any]]) -> list[Band]:
    """The phases that start and end at the same times in all runs."""
    first, *others = [phase_bands(summary.get("phases", ())) for summary in summaries] or [[]]
    return [band for band in first if all(band in own for own in others)]


def _fraction_bands(summaries: dict[str, dict[str, Any]]) -> list[Band]:
    """The fractions of some runs, whose summaries are given by the runs' names.

    A fraction whose cuts differ has a band for each pair of them, which names its run or its cuts.
    """
    bands = []
    runs_by_cuts: dict[str, dict[tuple[float, float], list[str]]] = defaultdict(dict)
    for run, summary in summaries.items():
        for fraction, cuts in rounded_summary(summary).get("cuts", {}).items():
            if cuts:
                runs_by_cuts[fraction].setdefault(tuple(cuts), []).append(run)
    for fraction, windows in runs_by_cuts.items():
        for (start, end), runs in windows.items():
            which = runs[0] if len(runs) == 1 else f"{start:.6g} to {end:.6g}"
            name = f"{fraction}, {which}" if len(windows) > 1 else fraction
            bands.append(Band(name, start, end, "fraction"))
    return bands


def _telling(found: dict[Subject, list[Line]]) -> list[Subject]:
    """The charts of places that their species reaches; if there are too many, the highest first."""
    peaks = {subject: max(np.abs(line.y).max() for line in own) for subject, own in found.items()}
    highest: dict[str, float] = defaultdict(float)
    for subject, peak in peaks.items():
        highest[subject.species] = max(highest[subject.species], peak)
    reached = [one for one, peak in peaks.items() if peak >= _TRACE * highest[one.species]]
    if len(reached) > _CURVE_CHARTS:
        reached.sort(key=lambda subject: -peaks[subject] / (highest[subject.species] or 1.0))
    return reached


def _left_out(shown: int, count: int, what: str) -> list[Note]:
    return [Note(f"Shown are {shown} of the {count:,} {what}.")] * (shown < count)
