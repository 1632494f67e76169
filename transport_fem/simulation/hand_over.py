"""Starting one run from the state of another, with every species' mass kept."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.checks import of_species
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import largest
from transport_fem.discretisation.state import State
from transport_fem.models.values import is_ufl
from transport_fem.schemes.base import Scheme
from transport_fem.schemes.discrete import Discrete

_ROUNDING = 1e-13
_SECANT_STEPS = 8


def layers_of(scheme: Scheme) -> Array:
    """A copy of what any scheme hands over: (C, s), or (C, s, p) with kinetics."""
    if scheme.stored() is not None:
        return np.array(np.split(scheme.state(), len(scheme.state()) // len(scheme.C)))
    discrete, C = scheme.discrete, scheme.C
    sorbs = discrete.problem.model.kind == "sorption"
    return np.array([C, discrete.storage.stored(C) if sorbs else C])


class HandOver:
    """Fits an earlier state to a problem's own materials, and then starts a scheme from it.

    Each node keeps the amount that it holds. If the materials are others, C follows from that.
    """

    def __init__(self, discrete: Discrete) -> None:
        self._discrete, model = discrete, discrete.problem.model
        self._state: State = model.initial
        self._range: Array = np.transpose([self._state.ranges.get(n, (0, 0)) for n in model.names])
        self._storage = storage = discrete.storage
        C, s, *kinetic = discrete.handed
        amount = s + sum(kinetic)
        self._p = np.zeros_like(s)
        if getattr(model, "kinetics", None):
            sorbed = np.clip(amount - storage.water * C, np.minimum(s, 0), np.maximum(s, 0))
            self._p = kinetic[0] if kinetic else (1 - storage.fraction) * sorbed
        self._s = amount - self._p
        misfit, size = self._most(abs(np.array([storage.stored(C) - self._s, amount])))
        if (misfit > 1e-6 * size).any():
            self._settle()
        self._note_what_is_left()
        if getattr(model, "kinetics", None):
            self._allow_for_kinetic_sites()

    def start(self, scheme: Scheme) -> None:
        """Give the scheme the state, and make its mass that of the earlier run.

        Schemes measure the mass between the nodes of a front in different ways, so the amounts in
        fronts are adjusted by that difference, within their range.
        """
        discrete, C, s = self._discrete, self._discrete.initial, self._s
        names = discrete.problem.model.names
        wanted = np.array([self._state.masses.get(name, 0.0) for name in names])
        low, high = (self._storage.stored(k * self._most(k * C)[:, None]) for k in (-1, 1))
        front = np.maximum((s - low) * (high - s), 0) / np.maximum(high - low, 1e-300)

        def excess(shift: Array) -> Array:
            moved = s + shift[:, None] * front
            layers = [self._storage.concentration(moved) if shift.any() else C, moved, self._p]
            scheme.restore(np.concatenate(layers)[: len(scheme.state())])
            off = scheme.mass() - wanted
            return off * (abs(off) > _ROUNDING * abs(wanted))

        shift = np.zeros(len(names))
        off = excess(shift)
        change = -0.01 * np.sign(off)
        for _ in range(_SECANT_STEPS):
            if not change.any():
                break
            earlier, before = shift, off
            shift = np.clip(shift + change, -1, 1)
            off = excess(shift)
            change = off * (shift - earlier) / np.where(before != off, before - off, np.inf)
        # Amounts of both signs may cancel, which leaves only rounding to compare with.
        size = np.maximum(abs(wanted), 1e-3 * self._most(abs(s)) * discrete.survey.volume)
        for k in np.flatnonzero(abs(off) > 1e-9 * size):
            discrete.warnings.append(
                f"{names[k]} starts with the mass {wanted[k] + off[k]:.9g}, but the run in "
                f"model.initial ended with {wanted[k]:.9g}. Give both the same scheme and [space]."
            )
        discrete.ranges.see(scheme.C)

    def _most(self, values: Array) -> Any:
        return largest(self._discrete.comm, values.max(axis=-1, initial=-np.inf))

    def _settle(self) -> None:
        with np.errstate(all="ignore"):
            C = self._storage.concentration(self._s)
        if self._most(1.0 * ~np.isfinite(C)).any():
            raise InputError(
                "model.initial is a Result that holds more than model.isotherm can at any "
                "concentration. Give an isotherm that is defined for higher ones."
            )
        self._discrete.start_from(C)
        self._discrete.warnings.append(
            "The materials or kinetics differ from those of the run in model.initial. Each place "
            "keeps the amount that it held, so the concentrations start at other values."
        )

    def _note_what_is_left(self) -> None:
        state, names = self._state, self._discrete.problem.model.names
        notes = [
            f"The mass {mass:.6g} of {name} in model.initial is left out: there is no such species."
            for name, mass in state.masses.items()
            if name not in names and mass
        ]
        notes += [
            f"{name} starts at 0, since the run in model.initial has no such species."
            for name in names
            if name not in state.masses
        ]
        if not state.complete:
            notes.append(f"The run in model.initial had not ended. This is its t = {state.t:.6g}.")
        self._discrete.warnings += notes

    def _allow_for_kinetic_sites(self) -> None:
        """They lag behind, and so can take C anywhere that it has been, or further."""
        ranges, storage = self._discrete.ranges, self._storage
        ranges.include(*self._range)
        full = storage.kinetic_capacity(self._range[1][:, None])
        ranges.allow(gains=self._most(self._p - full * (1 + 1e-9)) > 0, dilutes=True)


def function_warnings(model: Any) -> list[str]:
    """Where DOLFINx functions as initial values look like a hand-over, and fall short of one."""
    cure = "To go on from an earlier run, give its Result as initial."
    given = {name: of_species(model.initial, k) for k, name in enumerate(model.names)}
    warnings = [
        f"model.initial starts {name} from the concentration of {value.name}. {cure}"
        for name, value in given.items()
        if getattr(value, "name", name) in given.keys() - {name}
    ]
    if getattr(model, "kinetics", None) and any(
        is_ufl(value) and ufl.algorithms.extract_coefficients(value) for value in given.values()
    ):
        warnings.append(
            "model.initial is a function, which does not tell what the kinetic sites hold. They "
            f"start in equilibrium with it, which may add or remove mass. {cure}"
        )
    return warnings
