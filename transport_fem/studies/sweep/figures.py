"""The numbers of a run's summary: their dotted names, and those that a user compares."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from transport_fem.models.phases import labels
from transport_fem.report.text import displayed_summary
from transport_fem.results.digits import rounded

type NameParts = tuple[str, ...]
"""The parts of a dotted name, which may have dots of their own."""

# In the order of their interest: where a figure stands, with * for a name, then its title and what
# it measures. A mass or a concentration is that of the last name, which is a species.
_FIGURES = {
    "fractions.*.*.yield": ("Yield of {1} in {0}", "share"),
    "fractions.*.*.purity": ("Purity of {1} in {0}", "share"),
    "figures.*.dbc10": ("Capacity for {0} at 10 %", "concentration"),
    "wells.*.species.*.peak_height": ("Peak of {1} at {0}", "concentration"),
    "wells.*.species.*.peak_time": ("Time of the peak of {1} at {0}", "time"),
    "wells.*.species.*.pumped": ("Mass of {1} pumped at {0}", "mass"),
    "figures.*.peak_time": ("Time of the peak of {0}", "time"),
    "figures.*.peak_height": ("Peak height of {0}", "concentration"),
    "figures.*.plates": ("Plates of {0}", ""),
    "species.*.breakthrough.t10": ("Breakthrough of {0} at 10 %", "time"),
    "species.*.breakthrough.t50": ("Breakthrough of {0} at 50 %", "time"),
    "figures.*.recovery": ("Recovery of {0}", "share"),
    "figures.*.mean": ("Mean time of {0}", "time"),
    "figures.*.variance": ("Variance of {0}", "variance"),
    "figures.*.hetp": ("Plate height of {0}", "length"),
    "figures.*.asymmetry": ("Asymmetry of {0}", ""),
    "fractions.*.*.mass": ("Mass of {1} in {0}", "mass"),
    "species.*.mass.outflow": ("Mass of {0} that has left", "mass"),
    "species.*.mass.final": ("Mass of {0} at the end", "mass"),
    "species.*.mass.decayed": ("Mass of {0} that has decayed", "mass"),
    "species.*.mass.reacted": ("Mass of {0} made by reactions", "mass"),
    "pressure_drop": ("Pressure drop", "pressure"),
    "flow_rate": ("Flow rate", "flow_rate"),
    "time_reached": ("Length of the run", "time"),
    "error_l2": ("L2 error", ""),
    "error_estimate": ("Estimated error, over the peak", "share"),
}
_QUANTITIES = {
    "dbc10": "dynamic capacity", "t10": "time", "t50": "time", "mean": "mean time", "hetp": "HETP",
    "pumped": "mass", "outflow": "mass", "final": "mass", "decayed": "mass", "reacted": "mass",
    "time_reached": "time", "error_l2": "L2 error",
}  # fmt: skip


class FigureOfMerit(NamedTuple):
    """One of a summary's numbers, with its value in each run or None."""

    name: str
    title: str
    unit: str
    values: list[float | None]
    """The values, rounded to the digits that each run's error supports."""
    varies: bool
    """Whether the runs differ in it by more than their error."""
    error: float
    """The least error estimate of the runs; 0 if none has one."""
    is_share: bool
    """Whether it is a part of a whole, which a page gives in per cent."""
    is_of_product: bool
    """Whether it is the yield or the purity of the main solute of a fraction."""

    @property
    def quantity(self) -> str:
        """What it measures, for an axis: the last word of its name, spelt out."""
        word = self.name.rpartition(".")[2]
        return _QUANTITIES.get(word, word.replace("_", " "))

    def for_page(self) -> FigureOfMerit:
        """The figure as a report shows it, which is in per cent if it is a share."""
        if not self.is_share:
            return self
        return self._replace(unit="%", values=[value and 100 * value for value in self.values])


def summary_numbers(value: Any, words: NameParts = ()) -> Iterator[tuple[NameParts, float | None]]:
    """Each number of a summary, or its gap. An entry of a list has its name or its place from 1."""
    if isinstance(value, list):
        value = dict(zip(labels(value), value, strict=True))
    if isinstance(value, dict):
        for word, entry in value.items():
            if (*words, word) not in (("units",), ("error_estimate_of",)):
                yield from summary_numbers(entry, (*words, word))
    elif not isinstance(value, str | bool):
        yield words, value


def figures_of_merit(
    summaries: Sequence[dict[str, Any]], modifiers: Collection[str]
) -> list[FigureOfMerit]:
    """The figures of some runs, the most telling first. A failed run's summary is empty."""
    done = [summary for summary in summaries if summary]
    exact = [dict(summary_numbers(summary)) for summary in done]
    by_run = [_rounded_numbers(summary) if summary else {} for summary in summaries]
    error = min(filter(None, (summary["error_estimate"] for summary in done)), default=None)
    shown = dict.fromkeys(
        words
        for summary, row in zip(summaries, by_run, strict=True)
        for words, value in row.items()
        if value is not None and _is_shown(words, value, summary, modifiers)
    )
    products = _products(done)
    of_solutes: list[FigureOfMerit] = []
    of_modifiers: list[FigureOfMerit] = []
    for place, (title, kind) in _FIGURES.items():
        for words in shown:
            if (names := _wildcard_matches(place.split("."), words)) is None:
                continue
            values = [row.get(words) for row in by_run]
            pairs = zip(summaries, by_run, strict=True)
            units = (_unit(summary, kind, names) for summary, row in pairs if words in row)
            differ = len({row.get(words) for row in by_run if row}) > 1
            figure = FigureOfMerit(
                ".".join(words),
                title.format(*names),
                " or ".join(dict.fromkeys(units)),
                values,
                varies=differ and _is_beyond_error([row.get(words) for row in exact], error),
                error=error or 0.0,
                is_share=kind == "share",
                is_of_product=kind == "share" and words[:3] in products,
            )
            (of_modifiers if names and names[-1] in modifiers else of_solutes).append(figure)
    return sorted(of_solutes, key=lambda figure: not figure.is_of_product) + of_modifiers


def _rounded_numbers(summary: dict[str, Any]) -> dict[NameParts, float | None]:
    estimate = summary["error_estimate"]
    short = {"error_estimate": estimate and float(f"{estimate:.2g}")}
    return dict(summary_numbers(displayed_summary(summary) | short))


def _is_beyond_error(values: list[float | None], error: float | None) -> bool:
    """Whether some values differ by more than a run's error can explain. A gap is a difference."""
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return True
    return rounded(max(known) - min(known), error, scale=max(map(abs, known))) != 0


def _products(summaries: Sequence[dict[str, Any]]) -> set[NameParts]:
    """The place in a summary of each fraction's product: the solute that is purest on average."""
    purities: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for summary in summaries:
        for fraction, contents in summary.get("fractions", {}).items():
            for species, entries in contents.items():
                purities[fraction][species] += entries["purity"] or 0.0
    return {("fractions", name, max(sums, key=sums.__getitem__)) for name, sums in purities.items()}


def _wildcard_matches(place: list[str], words: NameParts) -> list[str] | None:
    """What stands for each *, if the words are at that place."""
    pairs = list(zip(place, words, strict=False))
    if len(place) == len(words) and all(part in ("*", word) for part, word in pairs):
        return [word for part, word in pairs if part == "*"]
    return None


def _is_shown(
    words: NameParts, value: float, summary: dict[str, Any], modifiers: Collection[str]
) -> bool:
    """Whether a sweep shows a figure that its run prints. A modifier has no share in a fraction,
    and only in a fraction is a 0 worth telling."""
    match words:
        case ("fractions", _, species, _):
            return species not in modifiers
        case ("pressure_drop",):
            return "wells" not in summary and value != 0
    return value != 0


def _unit(summary: dict[str, Any], kind: str, names: list[str]) -> str:
    units = summary.get("units", {})
    if kind == "variance":
        return f"{units['time']}^2" if units.get("time") else ""
    unit = units.get(kind)
    return (unit[names[-1]] if isinstance(unit, dict) else unit) or ""
