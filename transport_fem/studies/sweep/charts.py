"""A sweep's curves overlaid, and its figures against a swept key. Of many runs, a sample."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, Literal

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.results.page.curves import probe_name
from transport_fem.results.page.parts import Chart, Line, Note, Part
from transport_fem.results.pictures.labels import with_unit
from transport_fem.studies.sweep.axes import Axis, axis_of
from transport_fem.studies.sweep.figures import Figure, leading
from transport_fem.studies.sweep.runs import DONE, SweptRun

_CURVES, _CURVE_CHARTS, _LINES, _FIGURE_CHARTS = 21, 12, 14, 31
# So many colours and dashes can be told apart.
_COLOURS, _DASHES = 7, 4
# Below this fraction of its highest curve, a species has not reached a place.
_TRACE = 1e-4

type Place = tuple[int, ...]
"""For some keys, which of its values each has."""


class Charts:
    """Those of a sweep with at least one run that is done."""

    def __init__(self, over: dict[str, list[Any]], runs: list[SweptRun]) -> None:
        rows = np.arange(len(runs)).reshape([len(values) for values in over.values()])
        done = np.array([run.status == DONE for run in runs])[rows]
        problem = runs[rows[done][0]].problem
        assert problem
        self._runs, self._words, self._axes = runs, _short(list(over)), list[Axis]()
        # A value that no run is done for, which may be no number at all, has no place on its axis.
        for k, (key, values) in enumerate(over.items()):
            kept = np.unique(np.nonzero(done)[k])
            rows = rows.take(kept, axis=k)
            self._axes.append(axis_of(key, [values[i] for i in kept], problem))
        self._rows = rows

    def curves(self) -> list[Part]:
        """A chart for each species at each place."""
        keys = range(self._rows.ndim)
        found: dict[tuple[str, ...], list[Line]] = defaultdict(list)
        sample = self._sample(keys, _CURVES)
        for place, name, look in sample:
            for labels, x, y in _curves_of(self._runs[self._rows[place]]):
                found[labels].append(Line(name, x, y, **look))
        chosen = _telling({labels: _peak(lines) for labels, lines in found.items()})
        charts = [
            Chart(f"{name} at {at}", x, y, found[name, at, x, y], half=len(chosen) > 3, group=x)
            for name, at, x, y in chosen[:_CURVE_CHARTS]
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
            lines = [
                Line(name or figure.name, axis.places, values[rows[place]], _style(**look), **look)
                for place, name, look in sample
                if np.isfinite(values[rows[place]]).any()
            ]
            label = figure.name.rpartition(".")[2] + f" ({figure.unit})" * bool(figure.unit)
            return Chart(
                figure.title, axis.label, label, lines, log_x=axis.is_logarithmic, half=True,
                height=260 + 60 * axis.named, ticks=axis.texts * axis.named,
            )  # fmt: skip

        charts = [one for one in map(chart, leading(figures, _FIGURE_CHARTS)) if one.lines]
        notes = _left_out(len(sample), rows.size // shape[along], "lines, evenly spread")
        notes += _left_out(len(charts), len(figures), "figures")
        return [*notes, *charts] if shape[along] > 1 else []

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


def _short(keys: list[str]) -> list[str]:
    """The last word of each key, unless that is a number or another's too."""
    last = [key.rpartition(".")[2] for key in keys]
    return [
        word if last.count(word) == 1 and not word.isdecimal() else key
        for key, word in zip(keys, last, strict=True)
    ]


def _curves_of(run: SweptRun) -> Iterator[tuple[tuple[str, str, str, str], Array, Array]]:
    """Each one's species, place and the labels of its axes, and then its points."""
    if not (problem := run.problem):
        return
    places = {name: run.wells[name] for name in problem.sampled_wells if name in run.wells}
    places = {f"well {name}": values for name, values in places.items()}
    places |= {} if run.outlet is None else {"the outlet": run.outlet}
    if run.probes is not None:
        names = map(probe_name, range(run.probes.shape[1]), problem.output.probes)
        places |= dict(zip(names, run.probes.swapaxes(0, 1), strict=True))
    x, x_label = run.t, with_unit(problem, "time", "time")
    if not places and run.profile:
        x, x_label = run.profile[0][:, 0], with_unit(problem, "x", "length")
        places = {"the end": run.profile[1]}
    for (place, values), (k, name) in product(places.items(), enumerate(problem.model.names)):
        assert x is not None
        y_label = with_unit(problem, "concentration", "concentration", [name])
        yield (name, place, x_label, y_label), x, values[:, k]


def _peak(lines: list[Line]) -> float:
    return max(float(np.abs(line.y).max()) for line in lines)


def _telling(peaks: dict[tuple[str, ...], float]) -> list[tuple[str, ...]]:
    """The charts of places that their species reaches; if there are too many, the highest first."""
    highest = {name: max(peaks[own] for own in peaks if own[0] == name) for name, *_ in peaks}
    reached = [labels for labels, peak in peaks.items() if peak >= _TRACE * highest[labels[0]]]
    if len(reached) > _CURVE_CHARTS:
        reached.sort(key=lambda labels: -peaks[labels] / (highest[labels[0]] or 1.0))
    return reached


def _left_out(shown: int, count: int, what: str) -> list[Note]:
    return [Note(f"Shown are {shown} of the {count:,} {what}.")] * (shown < count)
