"""Rounding figures for the reader: to the digits that their error supports, and noise to 0.

Stored results keep their full numbers. What is rounded here is printed with the format ".6g".
"""

from __future__ import annotations

import math
from copy import deepcopy
from typing import Any

type Summary = dict[str, Any]

# A figure keeps between two and six digits, and four or five if the run's error was not estimated.
_LEAST_ERROR, _UNKNOWN_ERROR, _GREATEST_ERROR = 1e-6, 5e-4, 1e-2
# A part of a whole is known to the error of this share of the whole, at best.
_LEAST_SHARE = 1e-3
# A species that is never supplied still gets the rounding errors of the others.
ROUNDING_SHARE = 1e-12
# A time is told at least as finely as the error of this many widths of what happens around it.
_WIDTHS = 100
# A solute with this share of a pool is never called noise, and is known to a tenth.
_NOTABLE_PURITY, _NOTABLE_ERROR = 0.01, 0.1


def percent(fraction: float) -> str:
    """A fraction as a percentage of two digits."""
    return f"{float(f'{100 * fraction:.2g}'):g} %"


def rounded(value: float, error: float | None, scale: float = 0.0) -> float:
    """Round a figure of a run whose `error_estimate` is `error`.

    The figure is uncertain by that share of `scale`, or of itself if it is larger. Its last digit
    is the first uncertain one, and it is 0 if it is smaller than its uncertainty.
    """
    return _rounded_to(value, _clamped_error(error) * max(abs(value), scale))


def rounded_text(value: float, error: float | None, scale: float = 0.0) -> str:
    """The `rounded` figure as text."""
    return f"{rounded(value, error, scale):.6g}"


def rounded_summary(summary: Summary) -> Summary:
    """A copy of a run's summary in which each figure is rounded against a scale that suits it."""
    error, copy = _clamped_error(summary["error_estimate"]), deepcopy(summary)
    _round(copy, ("min", "max"), error, _LEAST_SHARE * max(-summary["min"], summary["max"]))
    _round(copy, ("error_l2",), _UNKNOWN_ERROR)
    for name, species in copy["species"].items():
        figures, total = copy["figures"].get(name, {}), total_mass(summary, name)
        _round(species["mass"], ("final",), error, total)
        _round(species["mass"], ("initial", "inflow", "source"), error, ROUNDING_SHARE * total)
        _round(species["mass"], ("outflow", "decayed", "reacted"), error, _LEAST_SHARE * total)
        _round(species["mass"], ("storage",), error, _LEAST_SHARE * total)
        for boundary in copy.get("boundaries", {}).values():
            _round(boundary[name], ("inflow", "outflow"), error, _LEAST_SHARE * total)
        _round(species["breakthrough"], ("t10", "t50"), error)
        _round_outlet(figures, error)
        for line in copy.get("lines", {}).values():
            _round(line[name], ("mass",), error, _LEAST_SHARE * total)
            _round(line[name], ("peak_rate", "peak_time"), error)
        if area := copy.get("areas", {}).get(name):
            _round(area, ("final", "peak"), error, area["peak"])
            _round(area, ("peak_time",), error)
        for well in copy.get("wells", {}).values():
            _round(well["species"][name], ("injected", "pumped"), error, _LEAST_SHARE * total)
            _round(well["species"][name], ("peak_time", "peak_height"), error)
    for name, contents in copy.get("fractions", {}).items():
        _round_pool(summary, summary.get("cuts", {}).get(name), contents, error)
    for contents in copy.get("outlets", {}).values():
        _round_pool(summary, None, contents, error)
    for detector in copy.get("detectors", {}).values():
        _round(detector, ("peak_time", "peak_height", "area"), error)
    _round_times(copy, error)
    _round_flow(copy, error)
    return copy


def _clamped_error(error: float | None) -> float:
    return _UNKNOWN_ERROR if error is None else min(max(error, _LEAST_ERROR), _GREATEST_ERROR)


def _rounded_to(value: float, uncertainty: float) -> float:
    if not (math.isfinite(value) and 0 < uncertainty < math.inf):
        return value + 0.0
    if abs(value) < uncertainty:
        return 0.0
    return round(float(value), -math.floor(math.log10(uncertainty)))


def _round(entries: Summary, keys: tuple[str, ...], error: float, scale: float = 0.0) -> None:
    for key in keys:
        if entries.get(key) is not None:
            entries[key] = rounded(entries[key], error, scale)


def _is_exact(value: float) -> bool:
    """Whether six digits hold all of a number, as they do of one that the user has stated."""
    return math.isclose(value, float(f"{value:.6g}"), rel_tol=1e-12)


def total_mass(summary: Summary, name: str) -> float:
    """The largest entry in the budget of a species, against which its other masses are small."""
    largest = {
        species: max(abs(mass) for key, mass in entries["mass"].items() if key != "error")
        for species, entries in summary["species"].items()
    }
    budget, overall = summary["species"][name]["mass"], max(largest.values())
    supplied = budget["initial"] or budget["inflow"] or budget["source"]
    return overall if not supplied and largest[name] < ROUNDING_SHARE * overall else largest[name]


def _round_outlet(figures: Summary, error: float) -> None:
    width = math.sqrt(max(figures.get("variance") or 0.0, 0.0)) or math.inf
    for key in ("mean", "peak_time"):
        if (time := figures.get(key)) is not None:
            figures[key] = _rounded_to(time, error * min(time, _WIDTHS * width))
    _round(figures, ("peak_height", "dbc10"), error)
    _round(figures, ("recovery",), error, _LEAST_SHARE)
    # Second moments and the foot of a peak feel an error of the curve several times over.
    _round(figures, ("variance", "plates", "hetp", "asymmetry"), 5 * error)


def _round_pool(summary: Summary, cuts: Any, contents: Summary, error: float) -> None:
    """Round a fraction or an outlet. The error of a collected mass is that of the curve, over the
    volume that was collected."""
    start, end = cuts or (0.0, summary["time_reached"])
    volume, relative_errors = summary["flow_rate"] * (end - start), {}
    for name, entries in contents.items():
        scale, budget = total_mass(summary, name), summary["species"][name]["mass"]
        if "outlets" in summary:
            # A flow sheet may hold far more than it lets out in a cycle.
            scale = min(scale, abs(budget["outflow"]))
        if height := summary["figures"].get(name, {}).get("peak_height"):
            scale = min(scale, height * volume, abs(budget["outflow"]))
        mass = abs(entries["mass"])
        relative_errors[name] = error * max(scale / mass, 1.0) if mass else math.inf
    solutes = [name for name, entries in contents.items() if entries["purity"] is not None]
    is_empty = all(relative_errors[name] > 1 for name in solutes)
    for name, entries in contents.items():
        relative_error = min(relative_errors[name], 2.0)
        if is_empty:
            entries["purity"] = None
        elif (entries["purity"] or 0.0) >= _NOTABLE_PURITY:
            relative_error = min(relative_error, _NOTABLE_ERROR)
        for key in ("mass", "yield", "purity", "concentration", "productivity"):
            if entries.get(key) is not None:
                entries[key] = _rounded_to(entries[key], relative_error * abs(entries[key]))
    # A purity near 1 is known as well as the impurities are, and must not hide those that show.
    for name in solutes:
        impurities = sum(contents[other]["purity"] or 0.0 for other in solutes if other != name)
        if not is_empty and 0 < impurities < _NOTABLE_PURITY:
            contents[name]["purity"] = round(1 - impurities, 12)


def _round_times(summary: Summary, error: float) -> None:
    """Round the ends of the phases, of the fractions and of the run, but keep them apart."""
    places: list[tuple[Any, Any]] = [(summary, "time_reached")]
    for phase in summary.get("phases", ()):
        if phase["start"] is not None:
            places += [(phase, "start"), (phase, "end")]
    for window in filter(None, summary.get("cuts", {}).values()):
        places += [(window, 0), (window, 1)]
    times = {entries[key] for entries, key in places}
    for entries, key in places:
        if not _is_exact(time := entries[key]):
            gaps = [abs(time - other) for other in times if not math.isclose(time, other)]
            nearest = min(gaps, default=math.inf)
            entries[key] = _rounded_to(time, min(error * time, nearest / 10))


def _round_flow(summary: Summary, error: float) -> None:
    """Round the rates, the volumes and the pressures. A head is known as well as the drop is."""
    places = [(summary, "flow_rate"), (summary, "pressure_drop")]
    places += [(period, "flow_rate") for period in summary.get("periods", ())]
    for well in summary.get("wells", {}).values():
        places += [(well, "injected"), (well, "pumped")]
    for entries, key in places:
        if entries.get(key) and not _is_exact(entries[key]):
            _round(entries, (key,), error)
    if pressures := summary.get("pressures"):
        drop = max(pressures.values()) - min(pressures.values())
        for name, pressure in pressures.items():
            if not _is_exact(pressure) or abs(pressure) < ROUNDING_SHARE * drop:
                pressures[name] = _rounded_to(pressure, error * drop)
