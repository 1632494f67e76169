"""The closing report."""

from __future__ import annotations

from typing import Any


def percent(fraction: float) -> str:
    """A fraction as a percentage of two digits."""
    return f"{float(f'{100 * fraction:.2g}'):g} %"


def report(summary: dict[str, Any]) -> str:
    """A run's summary as a few lines of text."""
    state = "Reached" if summary["complete"] else "INCOMPLETE: stopped at"
    work = f"{summary['steps']:,} steps"
    if summary["step"]:
        work += f" of {summary['step']:.4g}"
    work += f" ({summary['rejected_steps']:,} rejected)"
    if summary["nonlinear_iterations"]:
        work += f", {summary['nonlinear_iterations']:,} nonlinear iterations"
    seconds, ranks = summary["seconds"], summary["ranks"]
    lines = [
        f"{state} t = {summary['time_reached']:.6g} with scheme {summary['scheme']}, "
        f"{summary['dofs']:,} unknowns on {ranks} rank{'s' * (ranks > 1)}",
        *_resolution(summary["resolution"]),
        f"  work           {work}; set-up {seconds['setup']:.2f} s, solve {seconds['solve']:.3g} s",
        f"  range          {summary['min']:.6g} to {summary['max']:.6g}",
    ]
    if (error := summary["error_estimate"]) is not None:
        of = "the final field's" if summary["error_estimate_of"] == "field" else "each curve's"
        size = f"about {percent(error)}" if error >= 1e-6 else "below 0.0001 %"
        spent = f"{seconds['estimate']:.2f} s more"
        lines.append(f"  error          {size} of {of} peak, at worst; found in {spent}")
    if summary["flow_rate"]:
        drop = summary.get("pressure_drop")
        pressure = "" if drop is None else f" at a pressure drop of {drop:.6g}"
        varies = " on average; it varies in time" if summary["flow_rate_varies"] else ""
        lines.append(f"  flow rate      {summary['flow_rate']:.6g}{pressure}{varies}")
    if "error_l2" in summary:
        lines.append(f"  L2 error       {summary['error_l2']:.4g}")
    for name, figures in summary["species"].items():
        if len(summary["species"]) > 1:
            lines.append(f"Species {name}")
        mass = dict(figures["mass"])
        error = mass.pop("error")
        shown = [
            f"{key} {value:.6g}"
            for key, value in mass.items()
            if value or key not in ("source", "decayed", "reacted")
        ]
        lines.append(f"  mass           {', '.join(shown)}; relative error {error:.1e}")
        if summary["flow_rate"] and mass["inflow"] + mass["initial"]:
            times = [
                f"{key[1:]} % " + ("not reached" if t is None else f"at t = {t:.5g}")
                for key, t in figures["breakthrough"].items()
            ]
            lines.append(f"  breakthrough   {', '.join(times)}")
        lines += _peak(summary["figures"].get(name), mass)
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in summary["warnings"])])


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


def _peak(figures: dict[str, Any] | None, mass: dict[str, float]) -> list[str]:
    """Its figures mean something only once most of a pulse has left."""
    if not figures or figures["mean"] is None or mass["final"] > 0.05 * mass["outflow"]:
        return []
    top = f"{figures['peak_height']:.5g} at t = {figures['peak_time']:.5g}"
    return [
        f"  peak           {top}; mean {figures['mean']:.5g}, variance {figures['variance']:.5g}"
    ]
