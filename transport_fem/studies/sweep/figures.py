"""The numbers of a run's summary: their dotted names, and those that a user compares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from transport_fem.models.phases import labels
from transport_fem.results.report import is_front, is_peak

type Words = tuple[str, ...]
"""The parts of a dotted name, which may have dots of their own."""

# In the order of their interest: where a figure stands, with * for a name, then its title and what
# it measures. A mass or a concentration is that of the last name, which is a species.
_FIGURES = {
    "fractions.*.*.yield": ("Yield of {1} in {0}", ""),
    "fractions.*.*.purity": ("Purity of {1} in {0}", ""),
    "figures.*.dbc10": ("Capacity for {0} at 10 %", "concentration"),
    "wells.*.species.*.peak_height": ("Peak of {1} at {0}", "concentration"),
    "wells.*.species.*.peak_time": ("Time of the peak of {1} at {0}", "time"),
    "wells.*.species.*.pumped": ("Mass of {1} pumped at {0}", "mass"),
    "figures.*.peak_time": ("Time of the peak of {0}", "time"),
    "figures.*.peak_height": ("Peak height of {0}", "concentration"),
    "figures.*.plates": ("Plates of {0}", ""),
    "species.*.breakthrough.t10": ("Breakthrough of {0} at 10 %", "time"),
    "species.*.breakthrough.t50": ("Breakthrough of {0} at 50 %", "time"),
    "figures.*.recovery": ("Recovery of {0}", ""),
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
    "error_estimate": ("Estimated error, over the peak", ""),
}
_OF_PEAK = ("peak_time", "peak_height", "mean", "variance", "plates", "hetp", "asymmetry")
# Below this fraction of its budget, a mass is the error of the steps.
_TRACE = 1e-6


class Figure(NamedTuple):
    """One of a summary's numbers, with its value in each run or None."""

    name: str
    title: str
    unit: str
    values: list[float | None]


def numbers(value: Any, words: Words = ()) -> Iterator[tuple[Words, float | None]]:
    """Each number of a summary, or its gap. An entry of a list has its name or its place from 1."""
    if isinstance(value, list):
        value = dict(zip(labels(value), value, strict=True))
    if isinstance(value, dict):
        for word, entry in value.items():
            if (*words, word) not in (("units",), ("error_estimate_of",)):
                yield from numbers(entry, (*words, word))
    elif not isinstance(value, str | bool):
        yield words, value


def figures(summaries: Sequence[dict[str, Any]]) -> list[Figure]:
    """Those that any of some runs has, the most telling first. A failed run's summary is empty."""
    each = [dict(numbers(summary)) for summary in summaries]
    # The species that count in a purity.
    counted = {
        words[2] for own in each for words, value in own.items() if value and words[-1] == "purity"
    }
    meant = dict.fromkeys(
        words
        for summary, own in zip(summaries, each, strict=True)
        for words, value in own.items()
        if value and _is_meant(words, summary, counted)
    )
    found = []
    for place, (title, kind) in _FIGURES.items():
        for words in meant:
            if (names := _names(place.split("."), words)) is not None:
                values = [own.get(words) for own in each]
                pairs = zip(summaries, each, strict=True)
                units = (_unit(summary, kind, names) for summary, own in pairs if words in own)
                unit = " or ".join(dict.fromkeys(units))
                found.append(Figure(".".join(words), title.format(*names), unit, values))
    return found


def leading(found: list[Figure], count: int) -> list[Figure]:
    """The first few, and the estimated error."""
    return [one for k, one in enumerate(found) if k < count or one.name == "error_estimate"]


def _names(place: list[str], words: Words) -> list[str] | None:
    """What stands for each *, if the words are at that place."""
    pairs = list(zip(place, words, strict=False))
    if len(place) == len(words) and all(part in ("*", word) for part, word in pairs):
        return [word for part, word in pairs if part == "*"]
    return None


def _is_meant(words: Words, summary: dict[str, Any], counted: set[str]) -> bool:
    """A front has no peak, an eluted peak no breakthrough, and a salt no share in a fraction."""
    match words:
        case ("figures", species, name) if name in _OF_PEAK:
            return is_peak(summary, species)
        case ("species", species, "breakthrough", _):
            return is_front(summary, species)
        case ("species", species, "mass", name):
            masses = summary["species"][species]["mass"]
            return abs(masses[name]) > _TRACE * max(map(abs, masses.values()))
        case ("fractions", _, species, _):
            return species in counted or not counted
        case ("pressure_drop",):
            return "wells" not in summary
    return True


def _unit(summary: dict[str, Any], kind: str, names: list[str]) -> str:
    units = summary.get("units", {})
    if kind == "variance":
        return f"{units['time']}^2" if units.get("time") else ""
    unit = units.get(kind)
    return (unit[names[-1]] if isinstance(unit, dict) else unit) or ""
