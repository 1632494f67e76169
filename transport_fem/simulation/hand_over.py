"""Starting one run from the state of another, with every species' mass kept."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.checks import of_species
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max
from transport_fem.chemistry.storage import StorageFunction
from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.fem.discretisation import Discretisation
from transport_fem.models.numerics import Numerics
from transport_fem.models.values import is_ufl
from transport_fem.process.rig import Rig
from transport_fem.schemes.base import Driver
from transport_fem.schemes.discrete import discrete_problem

_ROUNDING = 1e-13
_SECANT_STEPS = 8


class StartFromEarlierRun:
    """Fits an earlier state to a problem's own materials, and then starts a scheme from it.

    Each node keeps the amount that it holds. If the materials are others, C follows from that.
    """

    def __init__(
        self,
        state: CellwiseState,
        discretisation: Discretisation,
        numerics: Numerics,
        rig: Rig | None,
    ) -> None:
        context, names = discretisation.context, discretisation.context.specification.species
        self._state = state
        self.layers = state.handed_to(names, context.layout, context.nodes)
        """The earlier run's concentrations and amounts, as (layers, species, nodes)."""
        self.discrete = discrete = discrete_problem(discretisation, numerics, rig, self.layers[0])
        """The problem that starts from them."""
        self.warnings: list[str] = []
        self._range: Array = np.transpose([state.ranges.get(name, (0, 0)) for name in names])
        self._storage = storage = discrete.chemistry.medium.flowing
        ours, theirs = discrete.chemistry.medium.arrangement(), self._state.arrangement
        self._whole = len(ours) > 1 or not storage.pooled or storage.unknowns > storage.rows
        """Whether the layers must be taken over as they are."""
        if ours != theirs and (self._whole or len(theirs) > 1):
            raise InputError(
                "model.initial is a Result that holds its species in other places than this model "
                "has. Give both runs kinetics or neither, and the same porosity, particles, "
                "immobile water and regions."
            )
        if self._whole:
            discrete.ranges.include(*self._range)
            discrete.ranges.allow(gains=True, dilutes=True)
        else:
            self._share_out()
        self._note_what_is_left()

    def start(self, scheme: Driver) -> None:
        """Give the scheme the state, and make its mass that of the earlier run."""
        discrete, names = self.discrete, self.discrete.specification.species
        wanted = np.array([self._state.masses.get(name, 0.0) for name in names])
        if self._whole:
            self._take_whole(scheme)
        else:
            self._match(scheme, wanted)
        off = scheme.mass() - wanted
        # Amounts of both signs may cancel, which leaves only rounding to compare with.
        least = 1e-3 * self._most(abs(self.layers[1])) * discrete.flow.diagnostics.volume
        for k in np.flatnonzero(abs(off) > 1e-9 * np.maximum(abs(wanted), least)):
            self.warnings.append(
                f"{names[k]} starts with the mass {wanted[k] + off[k]:.9g}, but the run in "
                f"model.initial ended with {wanted[k]:.9g}. Give both the same scheme and [space]."
            )
        discrete.ranges.see(scheme.C)

    def _share_out(self) -> None:
        """Part each node's amount between the kinetic sites, if there are any, and the rest."""
        storage, (C, s, *kinetic) = self._storage, self.layers
        amount = s + sum(kinetic)
        self._p = np.zeros_like(s)
        if storage.kinetic:
            sorbed = np.clip(amount - storage.water * C, np.minimum(s, 0), np.maximum(s, 0))
            lagging = 1 - storage.fraction
            self._p += (lagging > 0) * sum(kinetic) if kinetic else lagging * sorbed
        self._s = amount - self._p
        if self._differ(storage.stored(C) - self._s, amount):
            settled = self._settled(self._storage, self._s)
            self.discrete = self.discrete.starting_from(settled[: len(C)])
        if storage.kinetic:
            self._allow_for_kinetic_sites()

    def _take_whole(self, scheme: Driver) -> None:
        assert scheme.nodes
        scheme.restore(scheme.state().with_rows(np.concatenate(self.layers)))
        for points, _ in scheme.nodes.fluids():
            storage, y, z = points.storage, points.y0, points.z0
            if storage.kinetic:
                p = storage.by_solid(y)
                p[:] = storage.by_solid(z)[:] = storage.rehoused(p)
            z[:], held, _ = storage.completed(z)
            if self._differ((held - y)[: storage.species], y[: storage.species]):
                z[:] = self._settled(storage, y)

    def _differ(self, misfit: Array, amounts: Array) -> bool:
        worst, size = self._most(abs(np.array([np.nan_to_num(misfit, nan=np.inf), amounts])))
        return bool((worst > 1e-6 * size).any())

    def _match(self, scheme: Driver, wanted: Array) -> None:
        """Schemes measure the mass between the nodes of a front in different ways, so the amounts
        in fronts are adjusted by that difference, within their range."""
        C, s = self.discrete.initial, self._s
        low, high = (self._storage.stored(k * self._most(k * C)[:, None]) for k in (-1, 1))
        front = np.maximum((s - low) * (high - s), 0) / np.maximum(high - low, 1e-300)

        def excess(shift: Array) -> Array:
            moved = s + shift[:, None] * front
            layers = [self._storage.concentration(moved) if shift.any() else C, moved, self._p]
            scheme.restore(scheme.state().with_rows(np.concatenate(layers)))
            off = scheme.mass() - wanted
            return off * (abs(off) > _ROUNDING * abs(wanted))

        shift = np.zeros(len(wanted))
        off = excess(shift)
        change = -0.01 * np.sign(off)
        for _ in range(_SECANT_STEPS):
            if not change.any():
                break
            earlier, before = shift, off
            shift = np.clip(shift + change, -1, 1)
            off = excess(shift)
            change = off * (shift - earlier) / np.where(before != off, before - off, np.inf)

    def _most(self, values: Array) -> Any:
        return allreduce_max(self.discrete.comm, values.max(axis=-1, initial=-np.inf))

    def _settled(self, storage: StorageFunction, amounts: Array) -> Array:
        """The unknowns that hold some amounts in this problem's materials."""
        z = storage.inverse(amounts)
        if self._most(1.0 * ~np.isfinite(z)).any():
            raise InputError(
                "model.initial is a Result that holds more than model.isotherm can at any "
                "concentration. Give an isotherm that is defined for higher ones."
            )
        for k in self.discrete.chemistry.medium.salts:
            if self._most(-z[k]) >= 0:
                salt = self.discrete.specification.species[k]
                raise InputError(
                    f"model.initial is a Result with too little {salt} to fill the sites of "
                    "model.isotherm. Give both runs the same ionic_capacity and species."
                )
        self.warnings.append(
            "The materials or kinetics differ from those of the run in model.initial. Each place "
            "keeps the amount that it held, so the concentrations start at other values."
        )
        return z

    def _note_what_is_left(self) -> None:
        state, names = self._state, self.discrete.specification.species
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
        self.warnings += notes

    def _allow_for_kinetic_sites(self) -> None:
        """Kinetic sites lag behind, and so can take C anywhere that it has been, or further."""
        ranges, storage = self.discrete.ranges, self._storage
        ranges.include(*self._range)
        (full,) = storage.by_solid(storage.equilibrium(self._range[1][:, None]).y)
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
