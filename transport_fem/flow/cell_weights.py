"""How the amounts in the cells of a site become values at nodes and the dofs of a flux."""

from __future__ import annotations

from typing import Any

import basix
import numpy as np
from scipy import sparse

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model


@cached_per_model
def face_flow_dofs(context: FormContext) -> Array:
    """The matrix from a cell's flows along each axis, through its low and its high face, to its
    dofs in the flux space."""
    dimension = context.layout.dimension
    axes = np.arange(dimension).repeat(2)
    faces = np.arange(len(axes))
    centres = np.full((len(axes), dimension), 0.5)
    centres[faces, axes] = faces % 2
    values = context.flux_space.element.basix_element.tabulate(0, centres)[0]
    return np.linalg.inv(values[faces, :, axes]).T.round(12)


@cached_per_model
def nodal_shares(context: FormContext) -> Any:
    """The matrix with each owned node's share of a source in each of MODFLOW's cells, as the forms
    spread that source. Collective."""
    space, flows = context.nodes.space, context.layout.domain.flows
    element, numbering = space.element.basix_element, space.dofmap.index_map
    points, weights = basix.make_quadrature(element.cell_type, element.degree)
    in_cell = weights @ element.tabulate(0, points)[0, :, :, 0]
    owned = context.layout.cell_space.dofmap.index_map.size_local
    entries = space.dofmap.list[:owned].ravel(), np.arange(owned).repeat(len(in_cell))
    shape = numbering.size_local + numbering.num_ghosts, owned
    local = sparse.csr_array((np.tile(in_cell, owned), entries), shape) @ flows.shares[:owned]
    # What falls on a ghost node belongs to the rank that owns it.
    at_ghosts = local[numbering.size_local :].tocoo()
    sent = numbering.ghosts[at_ghosts.row], at_ghosts.col, at_ghosts.data
    nodes, cells, values = map(np.concatenate, zip(*context.comm.allgather(sent), strict=True))
    first, last = numbering.local_range
    ours = (first <= nodes) & (nodes < last)
    received = values[ours], (nodes[ours] - first, cells[ours])
    return local[: last - first] + sparse.csr_array(received, (last - first, local.shape[1]))
