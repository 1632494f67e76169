"""The closing report of a run, and the sentences that its page shares with it."""

from __future__ import annotations

from transport_fem.results.digits import Summary, percent, rounded_summary

# With no accuracy to meet, samples are remarked on if their lines are off by more than this.
_COARSE_SAMPLES = 0.01


def report(summary: Summary) -> str:
    """A run's summary as a few lines of text."""
    summary = displayed_summary(summary)
    lines = _run_lines(summary)
    for name in summary["species"]:
        if len(summary["species"]) > 1:
            lines.append(f"Species {name}")
        lines += _species_lines(summary, name)
    for name, detector in summary.get("detectors", {}).items():
        if detector["area"] is None:
            continue
        height = f"{detector['peak_height']:.6g} {detector['unit'] or ''}".strip()
        time = f"{detector['peak_time']:.6g}{unit_suffix(summary, 'time')}"
        lines += [f"Detector {name}", f"  highest        {height} at t = {time}"]
    for name, well in summary.get("wells", {}).items():
        lines += [f"Well {name}", *_well_lines(summary, well)]
    for name, line in summary.get("lines", {}).items():
        lines += [f"Line {name}", *(_crossing_line(summary, *pair) for pair in line.items())]
    for name, by_species in package_masses(summary).items():
        lines += [f"Boundary {name}", *(_passed_line(summary, *p) for p in by_species.items())]
    for name, contents in summary.get("outlets", {}).items():
        lines += [outlet_heading(name), *_content_lines(summary, contents)]
    lines += fraction_lines(summary)
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in summary["warnings"])])


def fraction_lines(summary: Summary) -> list[str]:
    """The lines on the fractions of a summary that is rounded for display."""
    lines = []
    for name, fraction in summary.get("fractions", {}).items():
        if cuts := summary["cuts"][name]:
            span = f"from t = {cuts[0]:.6g} to {cuts[1]:.6g}{unit_suffix(summary, 'time')}"
            lines += [f"Fraction {name}, {span}", *_content_lines(summary, fraction)]
    return [*lines, note] if lines and (note := purity_note(summary)) else lines


def displayed_summary(summary: Summary) -> Summary:
    """A run's summary as a reader gets it: rounded, and without the figures that would mislead."""
    shown, caveats = rounded_summary(summary), summary.get("caveats", {})

    def leave_out_caveats(entries: Summary, prefix: str) -> None:
        for key, entry in list(entries.items()):
            if isinstance(entry, dict):
                leave_out_caveats(entry, f"{prefix}{key}.")
            elif prefix + key in caveats:
                del entries[key]

    for table in ("species", "figures", "fractions", "outlets", "wells"):
        leave_out_caveats(shown.get(table, {}), f"{table}.")
    for name, species in shown["species"].items():
        if not _is_front(summary, name):
            species["breakthrough"] = {}
    return shown


def unit_suffix(summary: Summary, quantity: str, species: str | None = None) -> str:
    """A space and the unit of a quantity, if it has one. A mass's depends on the species."""
    if quantity == "mass_rate":
        mass, time = unit_suffix(summary, "mass", species), unit_suffix(summary, "time")
        return f"{mass}/{time.strip()}" if mass and time else ""
    unit = summary.get("units", {}).get(quantity)
    if isinstance(unit, dict):
        unit = unit[species]
    return f" {unit}" if unit else ""


def error_in_words(summary: Summary) -> tuple[str, str] | None:
    """The error estimate in words, and what it is a share of."""
    if (error := summary["error_estimate"]) is None:
        return None
    basis = "the final field's" if summary["error_estimate_of"] == "field" else "each curve's"
    size = f"about {percent(error)}" if error >= 1e-6 else "below 0.0001 %"
    return size, f"of {basis} peak, at worst"


def sampling_note(summary: Summary) -> str:
    """A remark on samples that show the curves less well than they are known; else empty."""
    error, accuracy = summary.get("sampling_error") or 0.0, summary["resolution"]["accuracy"]
    if error <= max(accuracy or _COARSE_SAMPLES, summary["error_estimate"] or 0.0):
        return ""
    return f"lines between the samples are off by up to {percent(error)} (output.samples)"


def outlet_heading(name: str) -> str:
    """The heading of one outlet of a flow sheet."""
    return "Outlet" if name == "outlet" else f"Outlet {name}"


def purity_note(summary: Summary) -> str:
    """A sentence on the species that the purities leave out; empty if there are none."""
    if not ((summary.get("fractions") or summary.get("outlets")) and summary.get("modifiers")):
        return ""
    return f"Purities leave out {', '.join(summary['modifiers'])} (model.modifiers)."


def _is_front(summary: Summary, name: str) -> bool:
    """Whether a species' breakthrough times mean something.

    Under phases, a peak that is eluted long after its feed is no breakthrough.
    """
    mass, figures = summary["species"][name]["mass"], summary["figures"].get(name, {})
    if "wells" in summary or is_of_site(summary):
        return False
    flushed = summary["flow_rate"] and mass["inflow"] + mass["initial"]
    return bool(flushed) and ("phases" not in summary or figures.get("dbc10") is not None)


def _run_lines(summary: Summary) -> list[str]:
    state = "Reached" if summary["complete"] else "INCOMPLETE: stopped at"
    work = f"{summary['steps']:,} steps"
    if summary["step"]:
        work += f" of {summary['step']:.4g}"
    work += f" ({summary['rejected_steps']:,} rejected)"
    if summary["nonlinear_iterations"]:
        work += f", {summary['nonlinear_iterations']:,} nonlinear iterations"
    seconds, ranks, time = summary["seconds"], summary["ranks"], unit_suffix(summary, "time")
    lines = [
        f"{state} t = {summary['time_reached']:.6g}{time} with scheme {summary['scheme']}, "
        f"{summary['dofs']:,} unknowns on {ranks} {'ranks' if ranks > 1 else 'rank'}",
        *_resolution_lines(summary),
        *([f"  cycles         {cycles}"] if (cycles := cycles_in_words(summary)) else []),
        f"  work           {work}; set-up {seconds['setup']:.2f} s, solve {seconds['solve']:.3g} s",
        f"  range          {summary['min']:.6g} to {summary['max']:.6g}",
    ]
    if error := error_in_words(summary):
        spent = f"{seconds['estimate']:.2f} s more"
        lines.append(f"  error          {' '.join(error)}; found in {spent}")
    if note := sampling_note(summary):
        lines.append(f"  samples        {note}")
    if summary["flow_rate"]:
        lines.append(f"  flow rate      {flow_in_words(summary)}")
    if "error_l2" in summary:
        lines.append(f"  L2 error       {summary['error_l2']:.4g}")
    begun = [phase for phase in summary.get("phases", ()) if phase["start"] is not None]
    if begun:
        ends = (f"{phase['name']} to {phase['end']:.6g}" for phase in begun)
        lines.append(f"  phases         {', '.join(ends)}{time}")
    return lines


def flow_in_words(summary: Summary) -> str:
    """The flow rate, with the pressure drop that it takes."""
    rate, drop = f"{summary['flow_rate']:.6g}{unit_suffix(summary, 'flow_rate')}", ""
    if summary.get("pressure_drop") is not None and "wells" not in summary:
        drop = (
            f" a pressure drop of {summary['pressure_drop']:.6g}{unit_suffix(summary, 'pressure')}"
        )
    if "cycles" in summary:
        rate += " from all pumps"
    if not summary["flow_rate_varies"]:
        return f"{rate} at{drop}" if drop else rate
    if drop:
        drop = f", with{drop} in the last period" if "periods" in summary else f", up to{drop}"
    return f"{rate} on average; it varies in time{drop}"


def _species_lines(summary: Summary, name: str) -> list[str]:
    mass, time = dict(summary["species"][name]["mass"]), unit_suffix(summary, "time")
    error, figures = mass.pop("error"), summary["figures"].get(name, {})
    shown = [
        f"{key} {value:.6g}"
        for key, value in mass.items()
        if value or key not in ("source", "decayed", "reacted", "storage")
    ]
    masses = ", ".join(shown) + unit_suffix(summary, "mass", name)
    lines = [f"  mass           {masses}; relative error {error:.1e}"]
    if breakthrough := summary["species"][name]["breakthrough"]:
        times = [
            f"{key[1:]} % " + ("not reached" if t is None else f"at t = {t:.6g}{time}")
            for key, t in breakthrough.items()
        ]
        lines.append(f"  breakthrough   {', '.join(times)}")
    if figures.get("dbc10") is not None:
        unit = unit_suffix(summary, "concentration", name)
        lines.append(f"  capacity       {figures['dbc10']:.6g}{unit} of bed, at 10 % (dbc10)")
    if area := summary.get("areas", {}).get(name):
        lines.append(f"  area           {_area_in_words(summary, name, area)}")
    return lines + _peak_lines(summary, name)


def _area_in_words(summary: Summary, name: str, area: Summary) -> str:
    limit = f"{area['limit']:.6g}{unit_suffix(summary, 'concentration', name)}"
    if area["peak_time"] is None:
        return f"none above {limit}"
    unit = (length := unit_suffix(summary, "length")) and f"{length}^2"
    peak = f"{area['peak']:.6g}{unit} at t = {area['peak_time']:.6g}{unit_suffix(summary, 'time')}"
    return f"{area['final']:.6g}{unit} above {limit}; at most {peak}"


def _crossing_line(summary: Summary, name: str, entries: Summary) -> str:
    """The line on a species that may have crossed a line of the map."""
    if entries["peak_time"] is None or not entries["mass"]:
        return f"  {name:<14} no net mass crosses"
    mass = f"{entries['mass']:.6g}{unit_suffix(summary, 'mass', name)}"
    rate = f"{entries['peak_rate']:.6g}{unit_suffix(summary, 'mass_rate', name)}"
    time = f"{entries['peak_time']:.6g}{unit_suffix(summary, 'time')}"
    return f"  {name:<14} {mass} from left to right; peak rate {rate} at t = {time}"


def is_of_site(summary: Summary) -> bool:
    """Whether a summary is that of a run on a MODFLOW model."""
    return "subdivisions" in summary["resolution"]


def package_masses(summary: Summary) -> dict[str, Summary]:
    """For each boundary of a site that carries any mass, the inflow and the outflow of the species
    that it carries. The summary must be rounded for display."""
    if not is_of_site(summary):
        return {}
    carried = {
        boundary: {name: masses for name, masses in by_species.items() if any(masses.values())}
        for boundary, by_species in summary.get("boundaries", {}).items()
    }
    return {boundary: by_species for boundary, by_species in carried.items() if by_species}


def _passed_line(summary: Summary, name: str, masses: Summary) -> str:
    """The line on a species that has passed through a boundary."""
    parts = ", ".join(f"{key} {mass:.6g}" for key, mass in masses.items() if mass)
    return f"  {name:<14} {parts}{unit_suffix(summary, 'mass', name)}"


def cells_in_words(summary: Summary) -> str | None:
    """The cells, their degree, and how a site's are cut; None for a flow sheet with no column."""
    resolution = summary["resolution"]
    if not (cells := " by ".join(f"{count:,}" for count in resolution["cells"])):
        return None
    degree = f" of degree {resolution['degree']}" if resolution["degree"] else ""
    counts = [(resolution.get(f"{noun}s"), noun) for noun in ("subdivision", "sublayer")]
    if cuts := [f"{count:g} {noun}{'' if count == 1 else 's'}" for count, noun in counts if count]:
        return f"{cells} cells{degree} ({', '.join(cuts)})"
    return f"{cells} cells{degree}{' in each column' if 'cycles' in summary else ''}"


def cycles_in_words(summary: Summary) -> str | None:
    """The cycles that a flow sheet has run; None if that is one, and no steady state was sought."""
    cycles, steady = summary.get("cycles", 0), summary.get("steady_state")
    if not steady:
        return f"{cycles:,}; all else is of the last" if cycles > 1 else None
    text = f"{steady['cycles_in_all']:,}, of which {cycles:,} at this resolution"
    if not summary["complete"]:
        return f"{text}; the last is no steady state"
    distance = percent(steady["distance"]) if steady["distance"] >= 1e-6 else "0.0001 %"
    return f"{text}; the last is within {distance} of the steady state"


def _resolution_lines(summary: Summary) -> list[str]:
    resolution = summary["resolution"]
    if not resolution["accuracy"]:
        return []
    parts = [cells] if (cells := cells_in_words(summary)) else []
    if nodes := resolution["particle_nodes"]:
        parts.append(f"{nodes} nodes in a particle")
    if tolerance := resolution["tolerance"]:
        parts.append(f"tolerance {tolerance:g}")
    accuracy = percent(resolution["accuracy"])
    return [f"  resolution     {', '.join(parts)}; chosen for an error of {accuracy}"]


def _peak_lines(summary: Summary, name: str) -> list[str]:
    """The lines on a pulse of a species at the outlet, if there is one."""
    figures = summary["figures"].get(name, {})
    figures = {key: value for key, value in figures.items() if value is not None}
    peak, shape = [], []
    if "peak_time" in figures:
        height = f"{figures['peak_height']:.6g}{unit_suffix(summary, 'concentration', name)}"
        peak.append(f"{height} at t = {figures['peak_time']:.6g}{unit_suffix(summary, 'time')}")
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


def _well_lines(summary: Summary, well: Summary) -> list[str]:
    directions = [key for key in ("injected", "pumped") if well[key]]
    lines = []
    if directions:
        volumes = ", ".join(f"{key} {well[key]:.6g}" for key in directions)
        lines.append(f"  water          {volumes}{unit_suffix(summary, 'volume')}")
    for name, entries in well["species"].items():
        parts = []
        if directions:
            masses = ", ".join(f"{key} {entries[key]:.6g}" for key in directions)
            parts.append(masses + unit_suffix(summary, "mass", name))
        if entries["peak_height"] is not None:
            height = f"{entries['peak_height']:.6g}{unit_suffix(summary, 'concentration', name)}"
            if "peak_time" in entries:
                time = f"{entries['peak_time']:.6g}{unit_suffix(summary, 'time')}"
                parts.append(f"peak {height} at t = {time}")
            else:
                parts.append(f"up to {height}, with no distinct peak")
        lines.append(f"  {name:<14} {'; '.join(parts) or 'none arrives'}")
    return lines


def _content_lines(summary: Summary, fraction: Summary) -> list[str]:
    """A line for each solute in a fraction; for each species, if all are modifiers."""
    solutes = [name for name in fraction if name not in summary.get("modifiers", ())]
    lines = []
    for name in solutes or fraction:
        entries = fraction[name]
        known = [key for key in ("yield", "purity") if entries.get(key) is not None]
        shares = [f"{key} {100 * entries[key]:.6g} %" for key in known]
        mass = f"{entries['mass']:.6g}{unit_suffix(summary, 'mass', name)}"
        lines.append(f"  {name:<14} {', '.join([mass, *shares])}")
    return lines
