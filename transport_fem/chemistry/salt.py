"""Ion exchange needs salt: refusing data without any, and stopping a run that uses it up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.parallel import Comm, allreduce_max
from transport_fem.fem.boundary_data import BoundaryData
from transport_fem.fem.context.points import place_of
from transport_fem.fem.isotherm_programs import NO_SALT
from transport_fem.fem.timing.time_level import inside
from transport_fem.models.isotherms import salt_of
from transport_fem.models.material_table import MaterialTable

_CURE = "Give it a concentration above 0, such as that of the buffer."


def _salts(materials: MaterialTable) -> dict[int, str]:
    """For each species that an isotherm exchanges with, the key that says so."""
    named = (salt_of(getattr(one, "isotherm", None)) for one in materials)
    return {
        materials.species.index(salt): f"{materials.key_of(k, 'isotherm')}.salt"
        for k, salt in enumerate(named)
        if salt
    }


def check_salt(
    materials: MaterialTable,
    end: float,
    initial: Array,
    data: Sequence[BoundaryData],
    low: Array,
    comm: Comm,
) -> None:
    """Refuse data with no salt, if their least values `low` show that there are such."""
    for k, key in _salts(materials).items():
        if low[k] > 0:
            continue
        needs = f'{key} = "{materials.species[k]}" needs salt everywhere and always, but'
        if allreduce_max(comm, (initial[k] <= 0).any()):
            raise InputError(f"{needs} model.initial has none. {_CURE}")
        for part in (part for part in data if part.condition.kind != "flux" and part.given[k]):
            times = {*np.linspace(0, end, 1025).tolist(), *(row[0] for row in part.condition.rows)}
            for t in sorted(t for t in times if 0 <= t <= end) if part.unsteady else [0.0]:
                sides = [inside(t0, t1, at) for t0, t1, at in ((0, t, 1), (t, end, 0)) if t0 < t1]
                if allreduce_max(comm, any((part.shown(one)[k] <= 0).any() for one in sides)):
                    raise InputError(
                        f"{needs} {part.key.rstrip('._')} gives none at t = {t:.6g}. {_CURE}"
                    )
        raise InputError(f"{needs} a boundary gives none for a moment. {_CURE}")


class SaltDepletionCheck:
    """Watches the salts that something can use up. Any other goes below 0 only in an undershoot,
    which the isotherm takes for a trace."""

    def __init__(
        self, materials: MaterialTable, points: Array, magnitude: Array, comm: Comm
    ) -> None:
        self._materials, self._salts, self._points = materials, _salts(materials), points
        self._least, self._comm = NO_SALT * magnitude, comm

    def check(self, C: Array, used: Array, t: float) -> None:
        """Raise SolverError if a salt that is `used` has run out in C. Collective."""
        for k, key in self._salts.items():
            if used[k] and allreduce_max(self._comm, (empty := C[k] <= self._least[k]).any()):
                first = np.concatenate(self._comm.allgather(self._points[empty][:1]))[0]
                name, place = self._materials.species[k], place_of(first)
                raise SolverError(
                    f'{key} = "{name}" needs salt everywhere and always, but it ran out at {place} '
                    f"by t = {t:.6g}. Feed more of it, or end the run sooner."
                )
