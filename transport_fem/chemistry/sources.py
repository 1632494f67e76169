"""What a species may get from other than its own data: from the solid, or from other species."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm, largest
from transport_fem.base.species import each_species
from transport_fem.chemistry.rates import rate_at
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.nodal_values import nodal_values
from transport_fem.models.problem import Problem


def initial_sorbed(problem: Problem, frame: Frame) -> list[Array | None]:
    """For each material that gives any, what its kinetic sites start with at each node. That is NaN
    for a species which starts in equilibrium. Collective."""
    found: list[Array | None] = [None] * len(problem.materials)
    made: dict[Any, Array] = {}
    for k, material in enumerate(problem.materials):
        if getattr(material, "initial_sorbed", None) is None:
            continue
        key, lags = problem.key_of(k, "initial_sorbed"), tuple(material.kinetic)
        if (key, lags) not in made:
            given = each_species(material.initial_sorbed, material.names, np.nan)
            each = (one if kinetic else np.nan for one, kinetic in zip(given, lags, strict=True))
            made[key, lags] = np.array([nodal_values(frame, key, one) for one in each])
            if largest(frame.comm, (made[key, lags] < 0).any()):
                raise InputError(f"{key} is negative in places. Correct the formula.")
        found[k] = made[key, lags]
    return found


def potential(problem: Problem, magnitude: Array, sorbed: list[Array | None], comm: Comm) -> Array:
    """The concentration that each species might reach by that, if its own data are all 0."""
    names, reach = problem.model.names, magnitude.copy()
    links: list[tuple[dict[int, float], float]] = []
    for material, given in zip(problem.materials, sorbed, strict=True):
        if given is not None:
            most = largest(comm, np.nan_to_num(given).max(axis=1, initial=0.0))
            reach = np.where(magnitude > 0, reach, np.maximum(reach, most * material.solid_density))
        for one in getattr(material, "reactions", ()):
            yields = {names.index(name): abs(own) for name, own in one.yields.items() if own}
            (rate,) = rate_at(one.rate, names, magnitude[:, None], np.zeros((len(names), 1)))
            links.append((yields, abs(rate) * problem.time.end if np.isfinite(rate) else 0.0))
        for parent, daughters in (getattr(material, "products", None) or {}).items():
            shares = {names.index(name): share for name, share in daughters.items() if share}
            links.append(({names.index(parent): 1.0} | shares, 0.0))
    for yields, by_itself in links * len(names):
        extent = min((reach[k] / own for k, own in yields.items() if reach[k]), default=by_itself)
        for k, own in yields.items():
            reach[k] = reach[k] or extent * own
    # Any other may get the rounding errors of the rest, which must not set its scale.
    return np.where(magnitude > 0, 0.0, np.where(reach > 0, reach, 1e-3 * magnitude.max()))
