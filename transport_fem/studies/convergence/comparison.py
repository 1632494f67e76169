"""The difference between two solutions, on one mesh or on a mesh and its refinement."""

from __future__ import annotations

import math

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.fem.context.layout import volume_measure
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.transfer import around_centres, transfer
from transport_fem.forms.terms import Measure
from transport_fem.simulation.result import Result


def difference_l2(coarse: Result, fine: Result) -> float:
    """The L2 norm over all species of the difference between the final fields."""
    coarse_nodes, fine_nodes = coarse.details.final.nodes, fine.details.final.nodes
    squares = 0.0
    for a, b in zip(coarse.functions, fine.functions, strict=True):
        if coarse_nodes.mesh is fine_nodes.mesh:
            form = (a - b) ** 2 * _dx(fine)
        elif fine_nodes.degree:
            form = (transfer(fine_nodes.space, coarse_nodes.space)(a) - b) ** 2 * _dx(fine)
        else:
            form = (
                a - transfer(around_centres(coarse_nodes.mesh), fine_nodes.space)(b)
            ) ** 2 * _dx(coarse)
        squares += integral(compile_form(form))
    return math.sqrt(squares)


def outlet_gaps(coarse: Result, fine: Result) -> Array | None:
    """The differences between the curves of what leaves: at the wells that are sampled if there are
    any, and otherwise at the outlet. None if nothing flows out."""
    if names := fine.problem.sampled_wells:
        return np.hstack([coarse.wells[name] - fine.wells[name] for name in names])
    return None if coarse.outlet is None or fine.outlet is None else coarse.outlet - fine.outlet


def difference_at_outlet(coarse: Result, fine: Result) -> float:
    """The root mean square of the `outlet_gaps`; 0 if nothing flows out."""
    gaps = outlet_gaps(coarse, fine)
    return 0.0 if gaps is None else float(np.sqrt(np.mean(gaps**2)))


def has_settled(coarse: Result, fine: Result) -> bool:
    """Whether the final fields have forgotten a difference that the outlet curves show.

    A bed that ends saturated does so at any resolution.
    """
    volume = integral(compile_form(ufl.as_ufl(1.0) * _dx(coarse)))
    in_field = difference_l2(coarse, fine) / math.sqrt(volume)
    return in_field < 0.01 * difference_at_outlet(coarse, fine)


def _dx(result: Result) -> Measure:
    final = result.details.final
    degree = final.nodes.degree
    return volume_measure(final.mesh.domain(), 2 * degree + 2 if degree else 1)
