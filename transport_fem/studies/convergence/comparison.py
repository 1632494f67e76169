"""The difference between two solutions, on one mesh or on a mesh and its refinement."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.fem.context.layout import volume_measure
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.transfer import around_centres, transfer
from transport_fem.forms.terms import Measure
from transport_fem.simulation.result import Result


class FieldDifference:
    """The norms of the difference between a coarse run's fields and a fine one's, over all species.

    Every call is collective.
    """

    def __init__(self, coarse: Result, fine: Result) -> None:
        self._coarse = coarse_nodes = coarse.details.field.nodes
        self._fine = fine_nodes = fine.details.field.nodes
        self._to_common: tuple[Any, Any] = _as_it_is, _as_it_is
        self._dx = _dx(fine)
        if coarse_nodes.mesh is fine_nodes.mesh:
            return
        if fine_nodes.degree:
            self._to_common = transfer(fine_nodes.space, coarse_nodes.space), _as_it_is
        else:
            means = transfer(around_centres(coarse_nodes.mesh), fine_nodes.space)
            self._to_common, self._dx = (_as_it_is, means), _dx(coarse)

    def l2(self, coarse: Sequence[Any], fine: Sequence[Any]) -> float:
        """The L2 norm, for a DOLFINx function of each species in each run."""
        return self._norm(coarse, fine, lambda gap: gap**2)

    def h1(self, coarse: Sequence[Any], fine: Sequence[Any]) -> float | None:
        """The H1 norm, which finite volumes do not have."""
        if not self._fine.degree:
            return None
        return self._norm(coarse, fine, lambda gap: gap**2 + ufl.dot(ufl.grad(gap), ufl.grad(gap)))

    def of_values(self, coarse: Array, fine: Array) -> float:
        """The L2 norm, for values as (species, owned nodes)."""
        return self.l2(
            list(map(self._coarse.function, coarse)), list(map(self._fine.function, fine))
        )

    def _norm(
        self, coarse: Sequence[Any], fine: Sequence[Any], square: Callable[[Any], Any]
    ) -> float:
        from_coarse, from_fine = self._to_common
        gaps = (from_coarse(a) - from_fine(b) for a, b in zip(coarse, fine, strict=True))
        return math.sqrt(sum(integral(compile_form(square(gap) * self._dx)) for gap in gaps))


def _as_it_is(function: Any) -> Any:
    return function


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
    in_field = FieldDifference(coarse, fine).l2(coarse.functions, fine.functions)
    return in_field / math.sqrt(volume) < 0.01 * difference_at_outlet(coarse, fine)


def _dx(result: Result) -> Measure:
    final = result.details.field
    degree = final.nodes.degree
    return volume_measure(final.mesh.domain(), 2 * degree + 2 if degree else 1)
