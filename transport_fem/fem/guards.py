"""Checks of the coefficients' formulas, and the range of C within which forms may trust them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import listed
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max, collective_errors
from transport_fem.base.species import FrozenDict
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.points import evaluate
from transport_fem.fem.solvers.binding import number
from transport_fem.models.parameters import Parameters
from transport_fem.models.values import diagonal, formulas, is_ufl, varies_in_time

# Below this fraction of the largest concentration, a form treats an isotherm as linear.
_NEGLIGIBLE = 1e-10


class DiffusivityGuard:
    """For concentrations from `low` to about `high`: refuses a diffusivity that is negative or not
    finite at the cells' centres, and finds where forms may evaluate it. Collective."""

    def __init__(
        self, parameters: Parameters, layout: BoundariesAndRegions, low: float, high: float
    ) -> None:
        self._parameters, self._layout, self._low, self._high = parameters, layout, low, high
        self._small = small = _NEGLIGIBLE * (max(abs(low), abs(high)) or 1.0)
        below, above, degenerate = self._check_materials()
        self.degenerate = bool(degenerate)
        """Whether the diffusivity is 0 at the lowest concentration."""
        self.numbers: dict[Hashable, Any] = {
            "small": number(small),
            "floor": number(low + small if below else -1e300),
            "ceiling": number(high - small if above else 1e300),
        }
        """What C is negligible, and between which two a diffusivity is evaluated."""

    def warnings(self, low: float, high: float) -> list[str]:
        """Warn of a diffusivity that fails where sources have taken the solution. Collective."""
        if self._low <= low and high <= self._high:
            return []
        try:
            DiffusivityGuard(self._parameters, self._layout, low, high)
        except InputError as error:
            return [
                f"The solution ran from {low:.4g} to {high:.4g}, and cannot be trusted: {error}"
            ]
        return []

    def _check_materials(self) -> Any:
        """What `_check_diffusivity` finds in any material and on any rank."""
        materials, layout = self._parameters.materials, self._layout
        findings = np.zeros(3, dtype=bool)
        texts = [
            (k, entry)
            for k, material in enumerate(materials)
            for entry in diagonal(getattr(material, "diffusivity", None))
            if isinstance(entry, str)
        ]
        if not texts:
            return findings
        with collective_errors(layout.comm):
            for k, text in texts:
                key, centres = materials.key_of(k, "diffusivity"), _centres_in(layout, k)
                for t in _sample_times(text, self._parameters.end):
                    findings |= self._check_diffusivity(key, text, centres, t)
        return allreduce_max(layout.comm, findings)

    def _check_diffusivity(self, name: str, text: str, points: Array, t: float) -> list[bool]:
        """Whether the formula is negative or not defined just below the range, whether it is so
        just above, and whether it is 0 at the lower end."""
        points, low, high = points[:: 1 + len(points) // 1000], self._low, self._high

        def D(C: float) -> Array:
            return evaluate(name, text, points, t=t, C=C)

        for C in np.linspace(low, high, 17):
            if (D(C) < 0).any():
                raise InputError(f"{name} is negative at C = {C:.6g}. Correct the formula.")

        def fails(C: float) -> bool:
            try:
                return bool((D(C) < 0).any())
            except InputError:
                return True

        margin = 0.01 * (high - low or self._small)
        return [fails(low - margin), fails(high + margin), bool((D(low) == 0).any())]


def check_coefficients(parameters: Parameters, layout: BoundariesAndRegions) -> None:
    """Refuse a velocity, source or dispersion whose formula is not finite at the cells' centres,
    and a dispersion that is negative there. Collective."""
    materials = parameters.materials
    if materials.model.kind == "conservation":
        # Its formulas hold C, and `ConstantStates` checks them.
        return
    given = [
        (k, name, getattr(material, name, 0))
        for k, material in enumerate(materials)
        for name in ("velocity", "source", "dispersion")
    ]
    if not any(formulas([value for *_, value in given])):
        return
    with collective_errors(layout.comm):
        for k, name, value in given:
            key = "model.velocity" if name == "velocity" else materials.key_of(k, name)
            centres = _centres_in(layout, k)
            for t in _sample_times(value, parameters.end):
                check_entries(key, value, centres, t, definite=name == "dispersion")


def _centres_in(layout: BoundariesAndRegions, material: int) -> Array:
    return layout.centres()[layout.material_of_cells() == material, : layout.dimension]


def _sample_times(value: Any, end: float) -> Array:
    return end * np.linspace(0.05, 0.95, 5 if varies_in_time(value) else 1)


def check_entries(name: str, value: Any, points: Any, t: float = 0, definite: bool = False) -> None:
    """Refuse formulas that are not finite at the points or, if `definite`, have a negative
    diagonal."""
    if isinstance(value, FrozenDict):
        for species, own in value.items():
            check_entries(f"{name}.{species}", own, points, t, definite)
        return
    for i, row in enumerate(() if is_ufl(value) else listed(value)):
        for j, entry in enumerate(listed(row)):
            if isinstance(entry, str):
                negative = (evaluate(name, entry, points, t=t) < 0).any()
                if definite and negative and (i == j or not isinstance(row, tuple)):
                    raise InputError(f"{name} is negative in places. Correct the formula.")
