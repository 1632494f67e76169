"""The closing report."""

from __future__ import annotations

from typing import Any

from transport_fem.results.digits import percent, rounded_summary

# With no accuracy to meet, samples are remarked on if their lines are off by more than this.
_COARSE_SAMPLES = 0.01


def report(summary: dict[str, Any]) -> str:
    """A run's summary as a few lines of text."""
    summary = displayed(summary)
    lines = _of_run(summary)
    for name in summary["species"]:
        lines += [f"Species {name}"] * (len(summary["species"]) > 1) + _of_species(summary, name)
    for name, well in summary.get("wells", {}).items():
        lines += [f"Well {name}", *_of_well(summary, well)]
    for name, fraction in summary.get("fractions", {}).items():
        start, end = summary["cuts"][name]
        heading = f"Fraction {name}, from t = {start:.6g} to {end:.6g}{unit_of(summary, 'time')}"
        lines += [heading, *_of_fraction(summary, fraction)]
    if note := purity_note(summary):
        lines.append(note)
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in summary["warnings"])])


def displayed(summary: dict[str, Any]) -> dict[str, Any]:
    """A run's summary as a reader gets it: rounded, and without the figures that would mislead."""
    shown, caveats = rounded_summary(summary), summary.get("caveats", {})

    def leave_out_caveats(entries: dict[str, Any], prefix: str) -> None:
        for key, entry in list(entries.items()):
            if isinstance(entry, dict):
                leave_out_caveats(entry, f"{prefix}{key}.")
            elif prefix + key in caveats:
                del entries[key]

    for table in ("species", "figures", "fractions", "wells"):
        leave_out_caveats(shown.get(table, {}), f"{table}.")
    for name, species in shown["species"].items():
        if not is_front(summary, name):
            species["breakthrough"] = {}
    return shown


def unit_of(summary: dict[str, Any], kind: str, species: str | None = None) -> str:
    """What follows a number."""
    unit = summary.get("units", {}).get(kind)
    unit = unit[species] if unit and species else unit
    return f" {unit}" if unit else ""


def error_size(summary: dict[str, Any]) -> tuple[str, str] | None:
    """The estimate in words, and what it is a share of."""
    if (error := summary["error_estimate"]) is None:
        return None
    of = "the final field's" if summary["error_estimate_of"] == "field" else "each curve's"
    size = f"about {percent(error)}" if error >= 1e-6 else "below 0.0001 %"
    return size, f"of {of} peak, at worst"


def sampling_note(summary: dict[str, Any]) -> str:
    """A remark on samples that show the curves less well than they are known; else empty."""
    error, accuracy = summary.get("sampling_error") or 0.0, summary["resolution"]["accuracy"]
    if error <= max(accuracy or _COARSE_SAMPLES, summary["error_estimate"] or 0.0):
        return ""
    return f"lines between the samples are off by up to {percent(error)} (output.samples)"


def purity_note(summary: dict[str, Any]) -> str:
    """A sentence on the species that the purities leave out; empty if there are none."""
    if not (summary.get("fractions") and summary.get("modifiers")):
        return ""
    return f"Purities leave out {', '.join(summary['modifiers'])} (model.modifiers)."


def is_front(summary: dict[str, Any], name: str) -> bool:
    """Whether a species' breakthrough times mean something. Under phases, a peak that is eluted
    long after its feed is no breakthrough."""
    mass, figures = summary["species"][name]["mass"], summary["figures"].get(name, {})
    flushed = summary["flow_rate"] and mass["inflow"] + mass["initial"] and "wells" not in summary
    return bool(flushed) and ("phases" not in summary or figures.get("dbc10") is not None)


def _of_run(summary: dict[str, Any]) -> list[str]:
    state = "Reached" if summary["complete"] else "INCOMPLETE: stopped at"
    work = f"{summary['steps']:,} steps"
    if summary["step"]:
        work += f" of {summary['step']:.4g}"
    work += f" ({summary['rejected_steps']:,} rejected)"
    if summary["nonlinear_iterations"]:
        work += f", {summary['nonlinear_iterations']:,} nonlinear iterations"
    seconds, ranks, time = summary["seconds"], summary["ranks"], unit_of(summary, "time")
    lines = [
        f"{state} t = {summary['time_reached']:.6g}{time} with scheme {summary['scheme']}, "
        f"{summary['dofs']:,} unknowns on {ranks} rank{'s' * (ranks > 1)}",
        *_resolution(summary["resolution"]),
        f"  work           {work}; set-up {seconds['setup']:.2f} s, solve {seconds['solve']:.3g} s",
        f"  range          {summary['min']:.6g} to {summary['max']:.6g}",
    ]
    if error := error_size(summary):
        spent = f"{seconds['estimate']:.2f} s more"
        lines.append(f"  error          {' '.join(error)}; found in {spent}")
    if note := sampling_note(summary):
        lines.append(f"  samples        {note}")
    if summary["flow_rate"]:
        lines.append(f"  flow rate      {flow(summary)}")
    if "error_l2" in summary:
        lines.append(f"  L2 error       {summary['error_l2']:.4g}")
    begun = [phase for phase in summary.get("phases", ()) if phase["start"] is not None]
    if begun:
        ends = (f"{phase['name']} to {phase['end']:.6g}" for phase in begun)
        lines.append(f"  phases         {', '.join(ends)}{time}")
    return lines


def flow(summary: dict[str, Any]) -> str:
    """The flow rate, with the pressure drop that it takes."""
    rate, drop = f"{summary['flow_rate']:.6g}{unit_of(summary, 'flow_rate')}", ""
    if summary.get("pressure_drop") is not None and "wells" not in summary:
        drop = f" a pressure drop of {summary['pressure_drop']:.6g}{unit_of(summary, 'pressure')}"
    if not summary["flow_rate_varies"]:
        return f"{rate} at{drop}" if drop else rate
    if drop:
        drop = f", with{drop} in the last period" if "periods" in summary else f", up to{drop}"
    return f"{rate} on average; it varies in time{drop}"


def _of_species(summary: dict[str, Any], name: str) -> list[str]:
    mass, time = dict(summary["species"][name]["mass"]), unit_of(summary, "time")
    error, figures = mass.pop("error"), summary["figures"].get(name, {})
    shown = [
        f"{key} {value:.6g}"
        for key, value in mass.items()
        if value or key not in ("source", "decayed", "reacted")
    ]
    masses = ", ".join(shown) + unit_of(summary, "mass", name)
    lines = [f"  mass           {masses}; relative error {error:.1e}"]
    height, peak = unit_of(summary, "concentration", name), _peak(summary, name)
    if breakthrough := summary["species"][name]["breakthrough"]:
        times = [
            f"{key[1:]} % " + ("not reached" if t is None else f"at t = {t:.6g}{time}")
            for key, t in breakthrough.items()
        ]
        lines.append(f"  breakthrough   {', '.join(times)}")
    if figures.get("dbc10") is not None:
        lines.append(f"  capacity       {figures['dbc10']:.6g}{height} of bed, at 10 % (dbc10)")
    return lines + peak


def _resolution(chosen: dict[str, Any]) -> list[str]:
    if not chosen["accuracy"]:
        return []
    degree, nodes, tolerance = (chosen[key] for key in ("degree", "particle_nodes", "tolerance"))
    cells = " by ".join(f"{count:,}" for count in chosen["cells"])
    parts = [f"{cells} cells" + f" of degree {degree}" * bool(degree)]
    parts += [f"{nodes} nodes in a particle"] if nodes else []
    parts += [f"tolerance {tolerance:g}"] if tolerance else []
    return [
        f"  resolution     {', '.join(parts)}; chosen for an error of {percent(chosen['accuracy'])}"
    ]


def _peak(summary: dict[str, Any], name: str) -> list[str]:
    """The lines on a pulse of a species at the outlet, if there is one."""
    figures = {key: one for key, one in summary["figures"].get(name, {}).items() if one is not None}
    peak, shape = [], []
    if "peak_time" in figures:
        height = f"{figures['peak_height']:.6g}{unit_of(summary, 'concentration', name)}"
        peak.append(f"{height} at t = {figures['peak_time']:.6g}{unit_of(summary, 'time')}")
    if "mean" in figures:
        peak.append(f"mean {figures['mean']:.6g}, variance {figures['variance']:.6g}")
    if not peak:
        return []
    lines = [f"  {'peak' if 'peak_time' in figures else 'moments':<14} {'; '.join(peak)}"]
    if "plates" in figures:
        shape.append(f"{figures['plates']:,.6g} plates")
    if "asymmetry" in figures:
        shape.append(f"asymmetry {figures['asymmetry']:.6g}")
    recovery = [f"{100 * figures['recovery']:.6g} %"] if "recovery" in figures else []
    if shape:
        shape += [f"recovery {share}" for share in recovery]
        return [*lines, f"  shape          {', '.join(shape)}"]
    return lines + [f"  recovery       {share}" for share in recovery]


def _of_well(summary: dict[str, Any], well: dict[str, Any]) -> list[str]:
    done, time = [key for key in ("injected", "pumped") if well[key]], unit_of(summary, "time")
    volumes = ", ".join(f"{key} {well[key]:.6g}" for key in done)
    lines = [f"  {'water':<14} {volumes}{unit_of(summary, 'volume')}"] * bool(done)
    for name, one in well["species"].items():
        masses = ", ".join(f"{key} {one[key]:.6g}" for key in done)
        parts = [masses + unit_of(summary, "mass", name)] * bool(done)
        if one["peak_height"] is not None:
            height = f"{one['peak_height']:.6g}{unit_of(summary, 'concentration', name)}"
            if "peak_time" in one:
                parts.append(f"peak {height} at t = {one['peak_time']:.6g}{time}")
            else:
                parts.append(f"up to {height}, with no distinct peak")
        lines.append(f"  {name:<14} {'; '.join(parts) or 'none arrives'}")
    return lines


def _of_fraction(summary: dict[str, Any], fraction: dict[str, Any]) -> list[str]:
    """A line for each solute; for each species, if all are modifiers."""
    modifiers = summary.get("modifiers", ())
    shown = {name: one for name, one in fraction.items() if name not in modifiers} or fraction
    lines = []
    for name, one in shown.items():
        known = [key for key in ("yield", "purity") if one.get(key) is not None]
        shares = [f"{key} {100 * one[key]:.6g} %" for key in known]
        mass = f"{one['mass']:.6g}{unit_of(summary, 'mass', name)}"
        lines.append(f"  {name:<14} {', '.join([mass, *shares])}")
    return lines
