"""Which of a problem's curves some data were measured on."""

from __future__ import annotations

from typing import NamedTuple

from transport_fem.base.checks import one_of, whole
from transport_fem.base.errors import InputError
from transport_fem.models.problem import Problem
from transport_fem.models.sheet import FlowSheet


class MeasuredCurve(NamedTuple):
    """One of the curves of a run."""

    number: int
    """The curve's index in a run's trace: 0 is the outlet, and wells count from the end. In a flow
    sheet, it is the index among the streams."""
    place: str
    """What follows the @ in the headings of a result's tables."""


def places_measured_first(problem: Problem, against: str | None, probe: int) -> list[str]:
    """The `place` of the curve that was measured, and then those of the problem's other curves."""
    probes = (str(k) for k in range(1, len(problem.output.probes) + 1))
    places = problem.sheet.streams if problem.sheet else [*probes, *problem.wells]
    return list(dict.fromkeys([measured_curve(problem, against, probe).place, *places]))


def measured_curve(problem: Problem, against: str | None, probe: int) -> MeasuredCurve:
    """The curve that was measured: by default a probe, else a pumping well, else the outlet."""
    if problem.sheet:
        return _measured_stream(problem.sheet, against, probe)
    probes = problem.output.probes
    pumps = [f"well.{name}" for name in problem.sampled_wells]
    if len(pumps) > 1 and not (against or probes):
        raise InputError(
            f"against is missing. Say which was measured: {', '.join(pumps)} or outlet."
        )
    default = "probe" if probes else next(iter(pumps), "outlet")
    against = one_of("outlet", "probe", *pumps)("against", against or default)
    if against == "probe":
        if not probes:
            raise InputError("The case has no probe curve to fit. Give it output.probes.")
        return MeasuredCurve(whole("probe", probe, most=len(probes)), f"{probe:g}")
    if probe != 1:
        raise InputError(
            f"probe = {probe} would be ignored, since the fit is against the {against}. Leave it "
            "out, or fit against a probe of output.probes."
        )
    if against == "outlet":
        return MeasuredCurve(0, "outlet")
    name = against.removeprefix("well.")
    return MeasuredCurve(list(problem.wells).index(name) - len(problem.wells), name)


def _measured_stream(sheet: FlowSheet, against: str | None, probe: int) -> MeasuredCurve:
    """The stream that was measured: by default the outlet, if there is just one."""
    if probe != 1:
        raise InputError(f"probe = {probe} would be ignored: a flow sheet has none. Leave it out.")
    if not (against or sheet.has_one_outlet):
        raise InputError(
            "against is missing, which is --against on the command line. Say which was measured: "
            f"{', '.join(sheet.streams)}."
        )
    name = one_of(*sheet.streams)("against", against or sheet.outlets[0])
    return MeasuredCurve(sheet.streams.index(name), name)
