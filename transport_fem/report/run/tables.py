"""The numbers on the page of a run. Each function takes a summary that is rounded for display."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from transport_fem.report.page.parts import (
    HeadlineFigure,
    HeadlineRow,
    PagePart,
    PageTable,
    Paragraph,
    TableCell,
    cell_text,
)
from transport_fem.report.text import (
    cells_in_words,
    cycles_in_words,
    error_in_words,
    flow_in_words,
    is_of_site,
    package_masses,
    purity_note,
    sampling_note,
    unit_suffix,
)
from transport_fem.results.digits import Summary, percent

type _Columns = Mapping[str, tuple[str, str]]
"""For each key of the summary, the heading of its column and the quantity that gives its unit."""
type _Row = tuple[Sequence[str], Mapping[str, Any]]
"""The names of a row, of which a species is the last, and its entries in the summary."""

_PEAK: _Columns = {
    "peak_time": ("peak time", "time"),
    "peak_height": ("peak height", "concentration"),
}
_OUTLET: _Columns = {
    **_PEAK,
    "mean": ("mean", "time"),
    "variance": ("variance", "time²"),
    "plates": ("plates", ""),
    "hetp": ("HETP", "length"),
    "asymmetry": ("asymmetry", ""),
    "recovery": ("recovery", "%"),
}
_FRONT: _Columns = {
    "t10": ("10 % breakthrough", "time"),
    "t50": ("50 % breakthrough", "time"),
    "dbc10": ("dynamic capacity (dbc10)", "concentration"),
}
_FRACTION: _Columns = {
    "mass": ("mass", "mass"),
    "yield": ("yield", "%"),
    "purity": ("purity", "%"),
    "concentration": ("concentration", "concentration"),
    "productivity": ("productivity", "productivity"),
    "from": ("from", "time"),
    "to": ("to", "time"),
}
_WELL: _Columns = {
    "injected": ("injected", "mass"),
    "pumped": ("pumped", "mass"),
    "peak_time": _PEAK["peak_time"],
    "peak_height": ("highest value", "concentration"),
}
_AREA: _Columns = {
    "limit": ("limit", "concentration"),
    "final": ("at the end", "length²"),
    "peak": ("largest", "length²"),
    "peak_time": _PEAK["peak_time"],
}
_LINE: _Columns = {
    "mass": ("mass from left to right", "mass"),
    "peak_rate": ("peak rate", "mass_rate"),
    "peak_time": _PEAK["peak_time"],
}
_WATER: _Columns = {key: (key, "volume") for key in ("injected", "pumped")}
_PHASE: _Columns = {key: (key, "time") for key in ("start", "end")}
_PERIOD: _Columns = {"start": ("start", "time"), "flow_rate": ("inflow", "flow_rate")}
_BOUNDARY: _Columns = {"pressure": ("mean head or pressure", "pressure")}
_PACKAGE: _Columns = {key: (key, "mass") for key in ("inflow", "outflow")}
_MASSES = ("initial", "inflow", "source", "reacted", "storage", "decayed", "outflow", "final")
# The headline has at most so many fractions, and so many species in wells.
_MOST_IN_HEADLINE = 3
# More periods than this are left to summary.json.
_MOST_PERIODS = 24


def with_unit(
    summary: Summary, value: TableCell, quantity: str, species: str | None = None
) -> TableCell:
    """A number with the unit of a quantity, which may be empty, squared, or "%"."""
    if value is None or not quantity:
        return value
    if quantity == "%":
        return f"{100 * value:.6g} %"
    unit = unit_suffix(summary, quantity.removesuffix("²"), species)
    return cell_text(value) + (f"{unit}²" if unit and quantity.endswith("²") else unit)


def headline(summary: Summary) -> HeadlineRow:
    """What most readers came for, and how far to trust it."""
    figures = []
    if len(summary["species"]) == 1:
        (name,) = summary["species"]
        entries, columns = _outlet_entries(summary, name), _FRONT
        if entries.get("peak_time") is not None and entries.get("dbc10") is None:
            columns = {key: _OUTLET[key] for key in (*_PEAK, "plates")}
        figures += [
            HeadlineFigure(heading, with_unit(summary, entries[key], quantity, name))
            for key, (heading, quantity) in columns.items()
            if entries.get(key) is not None
        ]
    for fraction in list(summary.get("fractions", {}))[:_MOST_IN_HEADLINE]:
        figures += _pool_headline(summary, f"fraction {fraction}", summary["fractions"][fraction])
    for outlet in _richest_outlets(summary):
        figures += _pool_headline(summary, outlet, summary["outlets"][outlet])
    if "wells" in summary:
        for name in list(summary["species"])[:_MOST_IN_HEADLINE]:
            figures += _well_headline(summary, name)
    for name, area in list(summary.get("areas", {}).items())[:_MOST_IN_HEADLINE]:
        limit = with_unit(summary, area["limit"], "concentration", name)
        final, peak = (with_unit(summary, area[key], "length²") for key in ("final", "peak"))
        figures.append(HeadlineFigure(f"area of {name} above {limit}", final, f"at most {peak}"))
    size, basis = error_in_words(summary) or ("not estimated", "")
    imbalance = f"{summary['mass']['error']:.1e}"
    figures.append(HeadlineFigure("error estimate", size, basis))
    figures.append(HeadlineFigure("mass budget", imbalance, "relative imbalance"))
    return HeadlineRow(figures)


def figure_tables(summary: Summary) -> list[PagePart]:
    """The tables of the outlets, the fractions, the wells, the peaks, the phases and the flow."""
    wells, cuts = summary.get("wells", {}), summary.get("cuts", {})
    outlet = [([name], _outlet_entries(summary, name)) for name in summary["figures"]]
    fractions = [
        ([fraction, name], {"from": cuts[fraction][0], "to": cuts[fraction][1]} | entries)
        for fraction, contents in summary.get("fractions", {}).items()
        if cuts[fraction]
        for name, entries in contents.items()
    ]
    in_wells = [
        ([well, name], entries)
        for well in wells
        for name, entries in wells[well]["species"].items()
    ]
    water = [([name], well) for name, well in wells.items()]
    phases = [([phase["name"]], phase) for phase in summary.get("phases", ())]
    periods = [([str(k)], period) for k, period in enumerate(summary.get("periods", ()), 1)]
    heads = [([name], {"pressure": head}) for name, head in summary.get("pressures", {}).items()]
    outlets = [
        ([outlet, name], entries)
        for outlet, contents in summary.get("outlets", {}).items()
        for name, entries in contents.items()
    ]
    areas = [([name], entries) for name, entries in summary.get("areas", {}).items()]
    crossings = [
        ([line, name], entries)
        for line, by_species in summary.get("lines", {}).items()
        for name, entries in by_species.items()
    ]
    packages = [
        ([boundary, name], masses)
        for boundary, by_species in package_masses(summary).items()
        for name, masses in by_species.items()
    ]
    title, noun = ("Steps of the flow", "step") if is_of_site(summary) else ("Periods", "period")
    tables = [
        _table(summary, "Outlets", ["outlet", "species"], _FRACTION, outlets),
        _table(summary, "Fractions", ["fraction", "species"], _FRACTION, fractions),
        _table(summary, "Area above the limit", ["species"], _AREA, areas),
        _table(summary, "Lines", ["line", "species"], _LINE, crossings),
        _table(summary, "Wells", ["well", "species"], _WELL, in_wells),
        _table(summary, "Mass through the boundaries", ["boundary", "species"], _PACKAGE, packages),
        _table(summary, "Water", ["well"], _WATER, water),
        _table(summary, "Breakthrough", ["species"], _FRONT, outlet),
        _table(summary, "Outlet", ["species"], _OUTLET, outlet),
        _table(summary, "Phases", ["phase"], _PHASE, phases),
        _table(summary, title, [noun], _PERIOD, periods if len(periods) <= _MOST_PERIODS else []),
        _table(summary, "Boundaries", ["boundary"], _BOUNDARY, heads if len(heads) > 1 else []),
    ]
    parts: list[PagePart] = [table for table in tables if table.rows]
    if summary.get("detectors"):
        parts.append(_detector_table(summary))
    if (fractions or outlets) and (note := purity_note(summary)):
        parts.insert(bool(fractions) + bool(outlets), Paragraph(note))
    return parts


def error_and_budget(summary: Summary) -> list[PagePart]:
    """The error estimate, the mass budget, and the work that they come from."""
    budgets = {name: entries["mass"] for name, entries in summary["species"].items()}
    columns = {key: (key, "mass") for key in _MASSES if any(b[key] for b in budgets.values())}
    columns["error"] = ("relative imbalance", "")
    rows = [([name], mass | {"error": f"{mass['error']:.1e}"}) for name, mass in budgets.items()]
    if error := error_in_words(summary):
        text = f"The error is {' '.join(error)}, by a second run at another resolution."
        if "steady_state" in summary:
            text += " It includes the distance from the cyclic steady state."
        text += " That is the error of the computation, and not of the model or its numbers."
    else:
        text = "The error of this run was not estimated."
    if note := sampling_note(summary):
        text += f" The {note}."
    budget = _table(summary, "Mass budget", ["species"], columns, rows)
    return [Paragraph(text), budget, _computation_table(summary)]


def _detector_table(summary: Summary) -> PageTable:
    rows: list[list[TableCell]] = []
    for name, detector in summary["detectors"].items():
        if detector["area"] is None:
            continue
        height, area = (
            f"{cell_text(detector[key])} {detector['unit'] or ''}".strip()
            for key in ("peak_height", "area")
        )
        area += unit_suffix(summary, "time") if detector["unit"] else ""
        rows.append([name, with_unit(summary, detector["peak_time"], "time"), height, area])
    return PageTable("Detectors", ["detector", "peak time", "peak height", "area"], rows)


def _computation_table(summary: Summary) -> PageTable:
    resolution, ranks = summary["resolution"], summary["ranks"]
    seconds = sum(summary["seconds"].values())
    rows: dict[str, TableCell] = {
        "scheme": f"{summary['scheme']}, stabilisation {summary['stabilisation']}",
        "cells": cells_in_words(summary),
        "cycles": cycles_in_words(summary),
        "nodes in a particle": resolution["particle_nodes"],
        "chosen for an error of": resolution["accuracy"] and percent(resolution["accuracy"]),
        "unknowns": summary["dofs"],
        "steps": f"{summary['steps']:,}, and {summary['rejected_steps']:,} rejected",
        "fixed step": with_unit(summary, summary["step"], "time"),
        "tolerance of a step": resolution["tolerance"],
        "range of the values": f"{cell_text(summary['min'])} to {cell_text(summary['max'])}",
        "L2 error against model.exact": summary.get("error_l2"),
        "flow rate": flow_in_words(summary) if summary["flow_rate"] else None,
        "wall time": f"{seconds:.3g} s on {ranks} {'ranks' if ranks > 1 else 'rank'}",
    }
    return PageTable("The computation", [], [row for row in rows.items() if row[1] is not None])


def _outlet_entries(summary: Summary, name: str) -> dict[str, float | None]:
    return summary["figures"].get(name, {}) | summary["species"][name]["breakthrough"]


def _richest_outlets(summary: Summary) -> list[str]:
    """The few outlets with the highest yields, if there are several."""
    outlets, modifiers = summary.get("outlets", {}), summary.get("modifiers", ())

    def best_yield(outlet: str) -> float:
        solutes = (entries for name, entries in outlets[outlet].items() if name not in modifiers)
        return max((entries["yield"] or 0.0 for entries in solutes), default=0.0)

    richest = sorted(outlets, key=best_yield, reverse=True)[:_MOST_IN_HEADLINE]
    return [name for name in outlets if name in richest and len(outlets) > 1]


def _pool_headline(summary: Summary, title: str, contents: Summary) -> list[HeadlineFigure]:
    """The main solute of a fraction or an outlet, if it has any. A solute that is alone is not
    called pure."""
    solutes = [name for name, entries in contents.items() if entries["purity"] is not None]
    if not solutes:
        return []
    name = max(solutes, key=lambda solute: contents[solute]["purity"])
    share = with_unit(summary, contents[name].get("yield"), "%")
    if len(solutes) > 1:
        value = f"{with_unit(summary, contents[name]['purity'], '%')} pure {name}"
    else:
        value = f"{with_unit(summary, contents[name]['mass'], 'mass', name)} of {name}"
    return [HeadlineFigure(title, value, f"at a yield of {share}" if share else "")]


def _well_headline(summary: Summary, species: str) -> list[HeadlineFigure]:
    """The highest concentration of a species in any well, if it reaches one."""
    by_well = {name: well["species"][species] for name, well in summary["wells"].items()}
    well, entries = max(by_well.items(), key=lambda item: item[1]["peak_height"] or 0.0)
    if not entries["peak_height"]:
        return []
    height = with_unit(summary, entries["peak_height"], "concentration", species)
    time = with_unit(summary, entries.get("peak_time"), "time")
    remark = f"{well}, at t = {time}" if time else f"{well}, with no distinct peak"
    return [HeadlineFigure(f"highest {species} to reach a well", height, remark)]


def _table(
    summary: Summary, title: str, name_headings: list[str], columns: _Columns, rows: Sequence[_Row]
) -> PageTable:
    """A table of some entries of the summary, without its empty rows and columns."""
    keys = [key for key in columns if any(entries.get(key) is not None for _, entries in rows)]
    cells = [
        [*names, *(with_unit(summary, entries.get(k), columns[k][1], names[-1]) for k in keys)]
        for names, entries in rows
        if any(entries.get(key) is not None for key in keys)
    ]
    header = [*name_headings, *(columns[key][0] for key in keys)]
    return PageTable(title, header, cells, name_columns=len(name_headings))
