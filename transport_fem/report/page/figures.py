"""The numbers of a run's summary, as a page has them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from transport_fem.report.page.parts import Cell, Facts, Note, Part, Table
from transport_fem.report.page.rendering import shown
from transport_fem.report.text import (
    displayed,
    error_size,
    flow,
    percent,
    purity_note,
    sampling_note,
    unit_of,
)

type Summary = dict[str, Any]
type Columns = Mapping[str, tuple[str, str]]
"""For each key, its heading and the kind of its unit."""

_PEAK: Columns = {
    "peak_time": ("peak time", "time"),
    "peak_height": ("peak height", "concentration"),
}
_OUTLET: Columns = {
    **_PEAK,
    "mean": ("mean", "time"),
    "variance": ("variance", "time²"),
    "plates": ("plates", ""),
    "hetp": ("HETP", "length"),
    "asymmetry": ("asymmetry", ""),
    "recovery": ("recovery", "%"),
}
_FRONT: Columns = {
    "t10": ("10 % breakthrough", "time"),
    "t50": ("50 % breakthrough", "time"),
    "dbc10": ("dynamic capacity (dbc10)", "concentration"),
}
_FRACTION: Columns = {
    "mass": ("mass", "mass"),
    "yield": ("yield", "%"),
    "purity": ("purity", "%"),
    "from": ("from", "time"),
    "to": ("to", "time"),
}
_WELL: Columns = {
    "injected": ("injected", "mass"),
    "pumped": ("pumped", "mass"),
    "peak_time": _PEAK["peak_time"],
    "peak_height": ("highest value", "concentration"),
}
_WATER: Columns = {key: (key, "volume") for key in ("injected", "pumped")}
_SPAN: Columns = {key: (key, "time") for key in ("start", "end")}
_PERIOD: Columns = {"start": ("start", "time"), "flow_rate": ("inflow", "flow_rate")}
_MASSES = ("initial", "inflow", "source", "reacted", "decayed", "outflow", "final")


def amount(summary: Summary, value: float | None, kind: str, species: str | None = None) -> Cell:
    """A number with its unit."""
    if value is None or not kind:
        return value
    if kind == "%":
        return f"{100 * value:.6g} %"
    unit = unit_of(
        summary, kind.rstrip("²"), species if kind in ("mass", "concentration") else None
    )
    return shown(value) + unit + "²" * bool(unit and kind.endswith("²"))


def headline(summary: Summary) -> Facts:
    """What most readers came for, and how far to trust it."""
    summary = displayed(summary)
    entries: list[tuple[str, Cell, str]] = []
    for name in summary["species"] if len(summary["species"]) == 1 else ():
        own, columns = _of_species(summary, name), _FRONT
        if own.get("peak_time") is not None and own.get("dbc10") is None:
            columns = {key: _OUTLET[key] for key in (*_PEAK, "plates")}
        entries += [
            (heading, amount(summary, own[key], kind, name), "")
            for key, (heading, kind) in columns.items()
            if own.get(key) is not None
        ]
    for fraction in list(summary.get("fractions", {}))[:3]:
        entries += _pool(summary, fraction)
    entries += _highest_in_a_well(summary)
    size, of = error_size(summary) or ("not estimated", "")
    balance = ("mass budget", f"{summary['mass']['error']:.1e}", "relative imbalance")
    return Facts([*entries, ("error estimate", size, of), balance])


def tables(summary: Summary) -> list[Part]:
    """The figures of the outlet, the fractions, the wells and the programme."""
    summary = displayed(summary)
    species = {(name,): _of_species(summary, name) for name in summary["figures"]}
    wells, fractions = summary.get("wells", {}), summary.get("fractions", {})
    cuts = {at: {"from": start, "to": end} for at, (start, end) in summary.get("cuts", {}).items()}
    collected = {
        (at, name): cuts[at] | own for at in fractions for name, own in fractions[at].items()
    }
    drawn = {(at, name): own for at in wells for name, own in wells[at]["species"].items()}
    water = {(name,): well for name, well in wells.items()}
    phases = [((phase["name"],), phase) for phase in summary.get("phases", ())]
    periods = [((str(k),), one) for k, one in enumerate(summary.get("periods", ()), 1)]
    pressures = [((name,), {"": one}) for name, one in summary.get("pressures", {}).items()]
    pressures *= len(pressures) > 1
    found = [
        _table(summary, title, heads, columns, list(rows))
        for title, heads, columns, rows in [
            ("Fractions", ["fraction", "species"], _FRACTION, collected.items()),
            ("Wells", ["well", "species"], _WELL, drawn.items()),
            ("Water", ["well"], _WATER, water.items()),
            ("Breakthrough", ["species"], _FRONT, species.items()),
            ("Outlet", ["species"], _OUTLET, species.items()),
            ("Phases", ["phase"], _SPAN, phases),
            ("Periods", ["period"], _PERIOD, periods),
            ("Boundaries", ["boundary"], {"": ("mean head or pressure", "pressure")}, pressures),
        ]
    ]
    parts: list[Part] = [table for table in found if table]
    if note := purity_note(summary):
        parts.insert(1, Note(note))
    return parts


def trust(summary: Summary) -> list[Part]:
    """The error, the budget, and the work that they come from."""
    summary = displayed(summary)
    masses = {(name,): own["mass"] for name, own in summary["species"].items()}
    used = [key for key in _MASSES if any(own[key] for own in masses.values())]
    columns = {key: (key, "mass") for key in used} | {"error": ("relative imbalance", "")}
    rows = [(name, own | {"error": f"{own['error']:.1e}"}) for name, own in masses.items()]
    budget = _table(summary, "Mass budget", ["species"], columns, rows)
    assert budget
    if error := error_size(summary):
        text = f"The error is {' '.join(error)}, by a second run at another resolution."
        text += " That is the error of the computation, and not of the model or its numbers."
    else:
        text = "The error of this run was not estimated."
    if note := sampling_note(summary):
        text += f" The {note}."
    return [Note(text), budget, Table("The computation", [], _work(summary))]


def _work(summary: Summary) -> list[tuple[str, Cell]]:
    chosen, seconds = summary["resolution"], summary["seconds"]
    rows: dict[str, Cell] = {
        "scheme": f"{summary['scheme']}, stabilisation {summary['stabilisation']}",
        "cells": " by ".join(map(shown, chosen["cells"])) + f", of degree {chosen['degree']}",
        "nodes in a particle": chosen["particle_nodes"],
        "chosen for an error of": chosen["accuracy"] and percent(chosen["accuracy"]),
        "unknowns": summary["dofs"],
        "steps": f"{summary['steps']:,}, and {summary['rejected_steps']:,} rejected",
        "fixed step": amount(summary, summary["step"], "time"),
        "tolerance of a step": chosen["tolerance"],
        "range of the values": f"{shown(summary['min'])} to {shown(summary['max'])}",
        "L2 error against model.exact": summary.get("error_l2"),
        "flow rate": flow(summary) if summary["flow_rate"] else None,
        "wall time": f"{sum(seconds.values()):.3g} s on {summary['ranks']} rank"
        + "s" * (summary["ranks"] > 1),
    }
    return [(name, value) for name, value in rows.items() if value is not None]


def _of_species(summary: Summary, name: str) -> dict[str, Any]:
    return summary["figures"].get(name, {}) | summary["species"][name]["breakthrough"]


def _pool(summary: Summary, fraction: str) -> list[tuple[str, Cell, str]]:
    """The headline of a fraction, on its main solute. One that is alone is not called pure."""
    contents = summary["fractions"][fraction]
    solutes = [name for name, own in contents.items() if own["purity"] is not None]
    if not solutes:
        return []
    name = max(solutes, key=lambda solute: contents[solute]["purity"])
    share = amount(summary, contents[name].get("yield"), "%")
    if len(solutes) > 1:
        value = f"{amount(summary, contents[name]['purity'], '%')} pure {name}"
    else:
        value = f"{amount(summary, contents[name]['mass'], 'mass', name)} of {name}"
    return [(f"fraction {fraction}", value, f"at a yield of {share}" if share else "")]


def _highest_in_a_well(summary: Summary) -> list[tuple[str, Cell, str]]:
    entries: list[tuple[str, Cell, str]] = []
    for name in list(summary["species"])[:3] if "wells" in summary else ():
        each = {at: well["species"][name] for at, well in summary["wells"].items()}
        at, own = max(each.items(), key=lambda item: item[1]["peak_height"] or 0.0)
        if own["peak_height"]:
            height = amount(summary, own["peak_height"], "concentration", name)
            when = amount(summary, own.get("peak_time"), "time")
            remark = f"{at}, at t = {when}" if when else f"{at}, with no distinct peak"
            entries.append((f"highest {name} to reach a well", height, remark))
    return entries


def _table(
    summary: Summary,
    title: str,
    heads: list[str],
    columns: Columns,
    rows: Sequence[tuple[Sequence[str], Any]],
) -> Table | None:
    """Each row has names, of which a species is the last, and entries. Empty rows and columns are
    left out, and so is a table of nothing else."""
    used = [key for key in columns if any(own.get(key) is not None for _, own in rows)]
    cells = [
        [*names, *(amount(summary, own.get(key), columns[key][1], names[-1]) for key in used)]
        for names, own in rows
        if any(own.get(key) is not None for key in used)
    ]
    header = [*heads, *(columns[key][0] for key in used)]
    return Table(title, header, cells, names=len(heads)) if cells else None
