"""The numbers of a run's summary: their dotted names, their titles and their units."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from transport_fem.models.phases import labels
from transport_fem.results.digits import Summary

type NameParts = tuple[str, ...]
"""The parts of a dotted name, which may have dots of their own."""

# In the order of their interest: where a figure stands, with * for a name, then its title and what
# it measures. A mass or a concentration is that of the last name, which is a species.
FIGURES = {
    "fractions.*.*.yield": ("Yield of {1} in {0}", "share"),
    "fractions.*.*.purity": ("Purity of {1} in {0}", "share"),
    "outlets.*.*.purity": ("Purity of {1} in {0}", "share"),
    "outlets.*.*.yield": ("Yield of {1} in {0}", "share"),
    "figures.*.dbc10": ("Capacity for {0} at 10 %", "concentration"),
    "wells.*.species.*.peak_height": ("Peak of {1} at {0}", "concentration"),
    "wells.*.species.*.peak_time": ("Time of the peak of {1} at {0}", "time"),
    "wells.*.species.*.pumped": ("Mass of {1} pumped at {0}", "mass"),
    "areas.*.peak": ("Largest area of {0} above its limit", "area"),
    "areas.*.final": ("Final area of {0} above its limit", "area"),
    "lines.*.*.mass": ("Mass of {1} that has crossed {0}", "mass"),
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
    "fractions.*.*.productivity": ("Productivity for {1} in {0}", "productivity"),
    "fractions.*.*.concentration": ("Concentration of {1} in {0}", "concentration"),
    "outlets.*.*.productivity": ("Productivity for {1} in {0}", "productivity"),
    "outlets.*.*.concentration": ("Concentration of {1} in {0}", "concentration"),
    "detectors.*.peak_height": ("Peak height at {0}", "signal"),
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
# These are worth naming, and not worth a chart in every sweep.
_OTHER_FIGURES = {
    "cuts.*.1": ("Start of {0}", "time"),
    "cuts.*.2": ("End of {0}", "time"),
    "phases.*.start": ("Start of {0}", "time"),
    "phases.*.end": ("End of {0}", "time"),
    "highest_purities.*": ("Highest purity for {0}", "share"),
    "outlets.*.*.mass": ("Mass of {1} in {0}", "mass"),
    "wells.*.pumped": ("Water pumped at {0}", "volume"),
    "wells.*.injected": ("Water injected at {0}", "volume"),
    "wells.*.species.*.injected": ("Mass of {1} injected at {0}", "mass"),
    "species.*.mass.inflow": ("Mass of {0} that was fed", "mass"),
    "boundaries.*.*.inflow": ("Mass of {1} that has entered through {0}", "mass"),
    "boundaries.*.*.outflow": ("Mass of {1} that has left through {0}", "mass"),
    "areas.*.limit": ("Limit of {0}", "concentration"),
    "areas.*.peak_time": ("Time of the largest area of {0} above its limit", "time"),
    "lines.*.*.peak_rate": ("Largest mass rate of {1} across {0}", "mass_rate"),
    "lines.*.*.peak_time": ("Time of the largest mass rate of {1} across {0}", "time"),
    "detectors.*.peak_time": ("Time of the peak at {0}", "time"),
}


class NameMeaning(NamedTuple):
    """What a dotted name stands for, in words, and the unit of its numbers."""

    title: str
    unit: str = ""
    is_share: bool = False

    @property
    def for_page(self) -> tuple[float, str]:
        """The factor and the unit with which a reader gets it. A share is in per cent."""
        return (100.0, "%") if self.is_share else (1.0, self.unit)


def meaning_of(words: NameParts, summary: Summary) -> NameMeaning:
    """What one of a summary's numbers stands for. One that is not known has its name as a title."""
    if words[0] == "mass" and len(species := summary.get("species", ())) == 1:
        # The budget of all species is then that of the one.
        words = ("species", *species, *words)
    for place, (title, kind) in (FIGURES | _OTHER_FIGURES).items():
        if (names := wildcard_matches(place, words)) is not None:
            unit = unit_of_figure(summary, kind, names)
            return NameMeaning(title.format(*names), unit, kind == "share")
    return NameMeaning(".".join(words))


def summary_numbers(value: Any, words: NameParts = ()) -> Iterator[tuple[NameParts, float | None]]:
    """Each number of a summary, or its gap. An entry of a list has its name or its place from 1."""
    if isinstance(value, list):
        value = dict(zip(labels(value), value, strict=True))
    if isinstance(value, dict):
        for word, entry in value.items():
            is_text = (*words, word) in (("units",), ("error_estimate_of",))
            if not (is_text or wildcard_matches("detectors.*.unit", (*words, word))):
                yield from summary_numbers(entry, (*words, word))
    elif not isinstance(value, str | bool):
        yield words, value


def wildcard_matches(place: str, words: NameParts) -> list[str] | None:
    """What stands for each *, if the words are at that place."""
    parts = place.split(".")
    pairs = list(zip(parts, words, strict=False))
    if len(parts) == len(words) and all(part in ("*", word) for part, word in pairs):
        return [word for part, word in pairs if part == "*"]
    return None


def unit_of_figure(summary: Summary, kind: str, names: list[str]) -> str:
    """The unit of a figure of some kind, which has these `names` in the place of each *."""
    units = summary.get("units", {})
    if kind == "variance":
        return f"{units['time']}^2" if units.get("time") else ""
    if kind == "area":
        return f"{units['length']}^2" if units.get("length") else ""
    if kind == "mass_rate":
        mass = unit_of_figure(summary, "mass", names)
        return f"{mass}/{units['time']}" if mass and units.get("time") else ""
    if kind == "signal":
        return summary["detectors"][names[0]]["unit"] or ""
    unit = units.get(kind)
    return (unit[names[-1]] if isinstance(unit, dict) else unit) or ""
