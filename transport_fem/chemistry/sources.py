"""What a species may get from other than its own data: from the solid, or from other species."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm, allreduce_max
from transport_fem.base.species import each_species
from transport_fem.chemistry.rates import rate_at
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.material_levels import RasterMaterialClasses
from transport_fem.fem.nodal_values import nodal_values
from transport_fem.models.material_table import MaterialTable

# Below this, a rate is only that of the traces which stand for absent species.
_NONE = 1e-40


def initial_sorbed(
    materials: MaterialTable, mixture: RasterMaterialClasses, context: FormContext
) -> list[Array | None]:
    """For each material of a mixture that gives any, what its kinetic sites start with at each
    node. That is NaN for a species which starts in equilibrium. Collective."""
    found: list[Array | None] = [None] * len(mixture.materials)
    made: dict[Any, Array] = {}
    for k, (material, origin) in enumerate(zip(mixture.materials, mixture.origins, strict=True)):
        if getattr(material, "initial_sorbed", None) is None:
            continue
        key = materials.key_of(origin, "initial_sorbed")
        given = each_species(material.initial_sorbed, material.names, np.nan)
        each = tuple(
            one if lags else np.nan for one, lags in zip(given, material.kinetic, strict=True)
        )
        if each not in made:
            made[each] = np.array([nodal_values(context, key, one) for one in each])
            if allreduce_max(context.comm, (made[each] < 0).any()):
                raise InputError(f"{key} is negative in places. Correct the formula.")
        found[k] = made[each]
    return found


def least_scales(
    materials: MaterialTable,
    end: float,
    mixture: RasterMaterialClasses,
    magnitude: Array,
    sorbed: list[Array | None],
    comm: Comm,
) -> Array:
    """For each species whose own data are all 0, a fraction of the concentration that it might
    reach by such means. It inherits the errors of what it is made from, and so can have no finer
    scale. Collective."""
    names, reach = materials.species, magnitude.copy()
    for material, given in zip(mixture.materials, sorbed, strict=True):
        if given is not None:
            most = allreduce_max(comm, np.nan_to_num(given).max(axis=1, initial=0.0))
            reach = np.where(magnitude > 0, reach, np.maximum(reach, most * material.solid_density))
    reacting = [one for one in materials if getattr(one, "reactions", ())]
    decaying = [one for one in materials if getattr(one, "products", None)]
    for _ in names:
        for reaction in dict.fromkeys(r for material in reacting for r in material.reactions):
            yields = {names.index(name): abs(n) for name, n in reaction.yields.items() if n}
            (rate,) = abs(rate_at(reaction.rate, names, reach[:, None], reach[:, None]))
            limits = [reach[k] / n for k, n in yields.items() if reach[k]]
            if _NONE < rate < np.inf:
                limits.append(rate * end)
            extent = min(limits, default=0.0)
            for k, n in yields.items():
                reach[k] = reach[k] or extent * n
        for material in decaying:
            flowing, immobile = material.decay_rates(), material.decay_rates(immobile=True)
            rates = np.maximum(np.add(*flowing), np.add(*immobile))
            for parent, daughters in material.products.items():
                lost = reach[names.index(parent)] * min(rates[names.index(parent)] * end, 1)
                for k, share in zip(map(names.index, daughters), daughters.values(), strict=True):
                    reach[k] = reach[k] or share * lost
    # Any other may get the rounding errors of the rest, which must not set its scale.
    return np.where(magnitude > 0, 0.0, np.where(reach > 0, 1e-2 * reach, 1e-9 * magnitude.max()))
