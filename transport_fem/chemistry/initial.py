"""Initial values that regions or rasters give, at nodes that lie between them."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.mass import nodal_sums, shares_of
from transport_fem.fem.material_levels import RasterMaterialClasses
from transport_fem.fem.nodal_values import nodal_values
from transport_fem.fem.raster_values import RasterCellValues
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.raster import Raster

_HALVINGS, _MOST_SWEEPS = 52, 20


class InitialConcentrations:
    """The initial concentrations `C`: at each node, the mean by volume of what its materials
    start with. Collective."""

    def __init__(
        self,
        materials: MaterialTable,
        context: FormContext,
        maps: RasterCellValues,
        mixture: RasterMaterialClasses,
    ) -> None:
        self._materials, self._context, self._maps = materials, context, maps
        self.zoned = any(region.initial is not None for region in materials.regions.values())
        if not self.zoned:
            self.C = self._values(0, slice(None), np.ones(len(context.layout.material_of_cells())))
            return
        shares: Any = shares_of(context, mixture)
        origins, present = np.array(mixture.origins)[shares.materials], shares.fractions > 0
        self._by_slot = np.zeros((len(materials.species), *origins.shape))
        for k in range(len(materials)):
            slots, nodes = np.nonzero((origins == k) & present)
            self._by_slot[:, slots, nodes] = self._values(
                k, nodes, context.layout.material_of_cells() == k
            )
        self._by_slot = np.where(present, self._by_slot, self._by_slot[:, :1])
        self._shares, first = shares, self._by_slot[:, 0]
        self.C = first + ((self._by_slot - first[:, None]) * shares.fractions).sum(axis=1)

    def holding_the_mass(self, medium: PorousMediumChemistry) -> Array:
        """The concentrations at which each node holds the sum of what its materials would."""
        C, nodes = self.C.copy(), np.flatnonzero(np.ptp(self._by_slot, axis=1).any(axis=0))
        each, at_nodes = self._by_slot[..., nodes], self._shares.materials[:, nodes]

        def amounts(values: Array) -> Array:
            held = medium.held(
                np.broadcast_to(values, each.shape).reshape(len(C), -1), at_nodes.ravel()
            )
            return (held.reshape(each.shape) * self._shares.fractions[:, nodes]).sum(axis=1)

        wanted, found = amounts(each), C[:, nodes]
        # Species that compete take several sweeps.
        for _ in range(_MOST_SWEEPS):
            if np.allclose(amounts(found[:, None]), wanted, rtol=1e-12, atol=0):
                break
            for k, own in enumerate(each):
                low, high = own.min(axis=0), own.max(axis=0)
                for _ in range(_HALVINGS):
                    found[k] = (low + high) / 2
                    short = amounts(found[:, None])[k] < wanted[k]
                    low, high = np.where(short, found[k], low), np.where(short, high, found[k])
        C[:, nodes] = found
        return C

    def _values(self, material: int, nodes: Any, inside: Array) -> Array:
        """A material's values at some nodes. A raster gives its mean over the cells `inside`."""
        materials, context, found = self._materials, self._context, []
        for value in each_species(materials[material].initial, materials.species):
            if not isinstance(value, Raster):
                found.append(
                    nodal_values(context, materials.key_of(material, "initial"), value, 0.0, nodes)
                )
                continue
            sums, volumes = (
                nodal_sums(context, inside * one)[nodes] for one in (self._maps[value], 1)
            )
            found.append(sums / volumes)
        return np.array(found)
