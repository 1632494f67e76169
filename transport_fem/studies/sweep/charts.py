"""A sweep's charts: its curves overlaid, and its figures against a swept key."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.report.charts import (
    COLOUR_COUNT,
    DASH_COUNT,
    Chart,
    ChartAxis,
    ChartSeries,
    ShadedBand,
)
from transport_fem.report.labels import UnitLabels, labelled
from transport_fem.report.noise import ChartNoiseThresholds, noise_level
from transport_fem.report.page.parts import PagePart, Paragraph
from transport_fem.report.run.curves import TRACE_SHARE, fraction_bands, phase_bands, probe_curves
from transport_fem.results.digits import Summary, rounded_summary, total_mass
from transport_fem.studies.key_names import in_few_words, unit_of_key
from transport_fem.studies.sweep.axes import axis_of
from transport_fem.studies.sweep.figures import FigureOfMerit
from transport_fem.studies.sweep.runs import DONE, SweptRun

_MOST_CURVES, _MOST_CURVE_CHARTS = 21, 12
_MOST_FIGURE_SERIES, _MOST_FIGURE_CHARTS = 14, 26
_OUTLET, _PROFILE = "the outlet", "the end"
# The axis of a figure is at least this many times as long as its error.
_FLATNESS = 10


class _SpeciesAtPlace(NamedTuple):
    """What one chart of overlaid curves shows, with the label of its x axis and its unit."""

    species: str
    place: str
    x_label: str
    unit: str


class _LegendEntry(NamedTuple):
    """One combination of the swept values, with the name and the look of its series."""

    indices: tuple[int, ...]
    """For some keys, which of its values each has."""
    name: str
    colour: int
    dash: int


class SweepCharts:
    """Describes the charts of a sweep in which a run is done. Of many runs, it shows a sample."""

    def __init__(self, over: Mapping[str, Sequence[object]], runs: Sequence[SweptRun]) -> None:
        grid = np.arange(len(runs)).reshape([len(values) for values in over.values()])
        is_done = np.array([run.status == DONE for run in runs])[grid]
        problem = runs[grid[is_done][0]].problem
        assert problem
        self._runs = runs
        self._modifiers = problem.modifiers
        self._key_names = in_few_words(list(over), problem.model.names)
        self._axes = []
        # A value that no run is done for, which may be no number at all, has no place on its axis.
        for k, (key, values) in enumerate(over.items()):
            kept = np.unique(np.nonzero(is_done)[k])
            grid = grid.take(kept, axis=k)
            unit = unit_of_key(problem, key)
            self._axes.append(axis_of(key, [values[i] for i in kept], unit, problem.model.names))
        self._grid = grid
        """The number of each run, with an axis for each key."""

    def curves(self) -> list[PagePart]:
        """A chart for each species at each place, with the phases and the fractions."""
        legend = self._legend(range(self._grid.ndim), _MOST_CURVES)
        overlaid: dict[_SpeciesAtPlace, list[ChartSeries]] = defaultdict(list)
        summaries = {}
        for indices, name, colour, dash in legend:
            run = self._runs[self._grid[indices]]
            for subject, series in _curves_of(run):
                overlaid[subject].append(series._replace(name=name, colour=colour, dash=dash))
            if run.summary:
                summaries[name] = run.summary
        reached = _reached_places(overlaid)
        reached.sort(key=lambda subject: subject.species in self._modifiers)
        phases = _shared_phases(summaries.values())
        bands = {_OUTLET: phases + _fraction_bands(summaries), _PROFILE: []}
        charts = [
            Chart(
                f"{subject.species} at {subject.place}",
                ChartAxis(subject.x_label),
                [ChartAxis(labelled("concentration", subject.unit))],
                overlaid[subject],
                bands.get(subject.place, phases),
                is_half_width=len(reached) > 3,
                zoom_group=subject.x_label,
            )
            for subject in reached[:_MOST_CURVE_CHARTS]
        ]
        remarks = _left_out(len(legend), self._grid.size, "runs, evenly spread")
        remarks += _left_out(len(charts), len(reached), "charts")
        return [*remarks, *charts] if charts else []

    def figures(self, figures: Sequence[FigureOfMerit]) -> list[PagePart]:
        """Each figure against the key with the most numbers, in a series for each other value."""
        keys, shape = range(self._grid.ndim), self._grid.shape
        along = max(keys, key=lambda k: (shape[k] > 1, not self._axes[k].has_names, shape[k]))
        legend = self._legend([k for k in keys if k != along], _MOST_FIGURE_SERIES)
        charts = [self._figure_chart(f, along, legend) for f in figures[:_MOST_FIGURE_CHARTS]]
        charts = [chart for chart in charts if chart.series]
        remarks = _left_out(len(legend), self._grid.size // shape[along], "lines, evenly spread")
        remarks += _left_out(len(charts), len(figures), "figures")
        return [*remarks, *charts] if charts and shape[along] > 1 else []

    def _figure_chart(
        self, figure: FigureOfMerit, along: int, legend: Sequence[_LegendEntry]
    ) -> Chart:
        axis = self._axes[along]
        values = np.array(figure.values, dtype=float)
        span = _FLATNESS * min(figure.error, 0.01) * float(np.nanmax(abs(values)))
        values = values[np.moveaxis(self._grid, along, -1)]
        series = [
            ChartSeries(
                name or figure.title,
                axis.positions,
                values[indices],
                # A line with points has no dashes.
                "line" if dash or colour >= COLOUR_COUNT else "both",
                colour,
                dash,
                unit=figure.unit,
                noise=ChartNoiseThresholds(least_span=span),
            )
            for indices, name, colour, dash in legend
            if np.isfinite(values[indices]).any()
        ]
        label = labelled(figure.quantity, figure.unit)
        y_axis = ChartAxis(label, limits=None if figure.varies else (0.0, 0.0))
        height = 320 if axis.has_names else 260
        return Chart(
            figure.title, axis.chart_axis(), [y_axis], series, height=height, is_half_width=True
        )

    def _legend(self, keys: Sequence[int], most: int) -> list[_LegendEntry]:
        """At most so many combinations of the values of some keys, evenly spread."""
        lengths = [self._grid.shape[k] for k in keys]
        counts = [min(length, most) for length in lengths]
        while math.prod(counts) > most:
            counts[counts.index(max(counts))] -= 1
        samples = [
            np.linspace(0, length - 1, count).round().astype(int).tolist()
            for length, count in zip(lengths, counts, strict=True)
        ]
        # If there are enough of both, colours tell the values of one key, and dashes the others'.
        coloured = int(np.argmax(counts or [1]))
        colours = counts[coloured] if counts else 1
        has_dashes = bool(counts) and colours <= COLOUR_COUNT
        has_dashes &= math.prod(counts) <= DASH_COUNT * colours
        named = keys[:1] if self._grid.size == 1 else [k for k in keys if self._grid.shape[k] > 1]
        dashes: dict[tuple[int, ...], int] = {}
        legend = []
        for number, indices in enumerate(product(*samples)):
            colour, dash = number, 0
            if has_dashes:
                colour = samples[coloured].index(indices[coloured])
                dash = dashes.setdefault(indices[:coloured] + indices[coloured + 1 :], len(dashes))
            texts = {k: self._axes[k].texts[i] for k, i in zip(keys, indices, strict=True)}
            name = ", ".join(f"{self._key_names[k]} {texts[k]}" for k in named)
            legend.append(_LegendEntry(indices, name, colour, dash))
        return legend


def _curves_of(run: SweptRun) -> Iterator[tuple[_SpeciesAtPlace, ChartSeries]]:
    """Each curve of a run, as a series that has no name yet; without any, its final profiles."""
    if not (problem := run.problem):
        return
    labels = UnitLabels(problem.units, problem.model.names)
    places: dict[str, Array] = {
        f"well {name}": run.wells[name] for name in problem.sampled_wells if name in run.wells
    }
    if run.outlet is not None:
        places[_OUTLET] = run.outlet
    elif problem.sheet and run.streams:
        places = {name: run.streams[name] for name in problem.sheet.outlets or problem.sheet.parts}
    if run.probes is not None:
        places |= probe_curves(problem.output.probes, run.probes)
    x, x_label = run.t, labels.label("time", "time")
    if not places and run.profile:
        x, x_label = run.profile[0][:, 0], labels.coordinate("x", 1, problem.is_axisymmetric)
        places = {_PROFILE: run.profile[1]}
    if not places or x is None:
        return
    error = max(run.summary["error_estimate"] or 0.0, problem.time.accuracy)
    for k, species in enumerate(problem.model.names):
        peaks = {place: float(abs(values[:, k]).max()) for place, values in places.items()}
        largest = max(*peaks.values(), _size_of(run.summary, species))
        unit = labels.unit("concentration", [species])
        for place, values in places.items():
            noise = noise_level(peaks[place], largest, error)
            series = ChartSeries("", x, values[:, k], unit=unit, noise=noise)
            yield _SpeciesAtPlace(species, place, x_label, unit), series


def _size_of(summary: Summary, species: str) -> float:
    """Roughly how large a species' values are in a run.

    A summary has only the range of all species, of which each gets a share by its mass.
    """
    greatest = max(total_mass(summary, name) for name in summary["species"])
    share = total_mass(summary, species) / greatest if greatest else 1.0
    return share * max(summary["max"], -summary["min"])


def _shared_phases(summaries: Iterable[Summary]) -> list[ShadedBand]:
    """The phases that start and end at the same times in all runs."""
    first, *others = [phase_bands(summary.get("phases", ())) for summary in summaries] or [[]]
    return [band for band in first if all(band in bands for bands in others)]


def _fraction_bands(summaries: Mapping[str, Summary]) -> list[ShadedBand]:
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
            bands += fraction_bands(name, (start, end), summaries[runs[0]]["time_reached"])
    return bands


def _reached_places(overlaid: Mapping[_SpeciesAtPlace, list[ChartSeries]]) -> list[_SpeciesAtPlace]:
    """The places that their species reaches; if there are too many, the highest first."""
    peaks = {
        subject: max(np.abs(s.y).max() for s in series) for subject, series in overlaid.items()
    }
    highest: dict[str, float] = defaultdict(float)
    for subject, peak in peaks.items():
        highest[subject.species] = max(highest[subject.species], peak)
    reached = [
        subject for subject in peaks if peaks[subject] >= TRACE_SHARE * highest[subject.species]
    ]
    if len(reached) > _MOST_CURVE_CHARTS:
        reached.sort(key=lambda subject: -peaks[subject] / (highest[subject.species] or 1.0))
    return reached


def _left_out(shown: int, count: int, what: str) -> list[Paragraph]:
    return [Paragraph(f"Shown are {shown} of the {count:,} {what}.")] if shown < count else []
