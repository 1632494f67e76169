"""The footprint of a plume: the columns of a site that its solute may reach.

A tracer on MODFLOW's own cells finds it. The tracer is held at 1 in the sources, and errs on the
side of going too far: it has upwind fluxes and long implicit steps, and its sources never weaken.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray, distinct
from transport_fem.modflow.cell_flows import CellFlowReader
from transport_fem.modflow.site import Site
from transport_fem.modflow.sources import SoluteSource, source_strengths

# The periods form up to so many groups, each with its mean flows. The steps are about so many.
_GROUPS, _STEPS = 4, 24
# The tracer is held where a source has at least this share of its peak.
_HELD = 1e-2
_FIRST_MARGIN = 12


class Spreading(NamedTuple):
    """The values, of all materials and species, with which a solute goes farthest."""

    capacity: float
    """The amount in a unit volume at the concentration 1."""
    decay: float
    """The mass that decays in a unit volume and time at the concentration 1."""
    longitudinal: float
    transverse: float
    vertical: float
    diffusion: float


@dataclass(frozen=True)
class Plume:
    """All that decides how far a solute may get on a site by the time `end`."""

    site: Site
    sources: tuple[SoluteSource, ...]
    spreading: Spreading
    end: float


class Footprint(NamedTuple):
    """Some sorted columns, and the most that the tracer reaches in each."""

    columns: IntegerArray
    tracer: Array


@lru_cache(maxsize=4)
def footprint_of(plume: Plume, cutoff: float) -> Footprint:
    """The columns in which the tracer exceeds a `cutoff`, and their neighbours."""
    site = plume.site
    if not cutoff:
        return Footprint(site.columns, np.ones(len(site.columns)))
    strengths = np.zeros(len(site.columns))
    for source in plume.sources:
        np.maximum(strengths, source_strengths(site, source, plume.end), out=strengths)
    columns, margin = site.columns[strengths >= cutoff], _FIRST_MARGIN
    if not len(columns):
        return Footprint(columns, np.zeros(0))
    columns = with_neighbours(site, columns, columns, margin)
    while True:
        if 2 * len(columns) > len(site.columns):
            columns = site.columns
        reader = CellFlowReader(site, columns)
        tracer = _most_of_tracer(plume, reader, strengths[site.places_of(columns)])
        at_rim = distinct(reader.column_places[reader.beyond])
        if not len(escapes := columns[at_rim[tracer[at_rim] >= cutoff]]):
            break
        columns = with_neighbours(site, columns, escapes, margin := 2 * margin)
    reached = columns[tracer >= cutoff]
    reached = with_neighbours(site, reached, reached, 1)
    return Footprint(reached, tracer[np.searchsorted(columns, reached)])


def with_neighbours(site: Site, columns: Any, starts: Any, steps: int) -> IntegerArray:
    """Some columns, and those of the site that lie within some `steps` of the `starts`."""
    grid, is_taken = site.grid, np.zeros(site.grid.columns, dtype=bool)
    is_taken[columns] = True
    for _ in range(steps):
        _, entries = grid.connections(grid.active_cells(starts))
        starts = distinct(grid.connected[entries] % grid.columns)
        starts = starts[site.holds_column[starts] & ~is_taken[starts]]
        is_taken[starts] = True
    return np.flatnonzero(is_taken)


def _most_of_tracer(plume: Plume, reader: CellFlowReader, strengths: Array) -> Array:
    """The greatest value of the tracer in each of a reader's columns, at any depth and time."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    times = np.array([*plume.site.starts_before(plume.end), plume.end])
    least = strengths[reader.column_places]
    is_free = least < _HELD
    C = most = np.where(is_free, least, 1.0)
    groups = np.array_split(np.arange(len(times) - 1), min(_GROUPS, len(times) - 1))
    for periods in groups if is_free.any() else ():
        durations = times[periods + 1] - times[periods]
        steps = int(np.ceil(_STEPS * durations.sum() / plume.end))
        volumes, mixing = _mean_mixing(plume.spreading, reader, periods, durations)
        masses = plume.spreading.capacity * volumes * steps / durations.sum()
        diagonal = masses + plume.spreading.decay * volumes + mixing.sum(axis=1)
        # The matrix of a step, with each row over its diagonal.
        matrix = sparse.eye_array(len(C)) - sparse.diags_array(is_free / diagonal) @ mixing
        solver = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0)
        for _ in range(steps):
            C = np.maximum(solver.solve(np.where(is_free, masses / diagonal * C, C)), least)
            most = np.maximum(most, C)
    by_column = np.zeros(len(reader.columns))
    np.maximum.at(by_column, reader.column_places, most)
    return by_column


def _mean_mixing(
    spreading: Spreading, reader: CellFlowReader, periods: IntegerArray, durations: Array
) -> tuple[Array, Any]:
    """Over some periods, the volume of each cell, and the matrix of the water that it gets from
    each neighbour by flow and by dispersion."""
    from scipy import sparse

    site, (first, second), count = reader.site, reader.pairs, len(reader.cells)
    forth, back, thickness = np.zeros(len(first)), np.zeros(len(first)), np.zeros(count)
    for period, share in zip(periods, durations / durations.sum(), strict=True):
        flows = share * reader.flows(period)
        forth, back = forth + np.maximum(flows, 0), back + np.maximum(-flows, 0)
        thickness += share * reader.thickness(period)
    grid, places = site.grid, site.places_of(reader.columns)[reader.column_places]
    thickness += 1e-3 * (grid.top.flat[reader.cells] - grid.bottom.flat[reader.cells])
    areas, centres = site.areas[places], site.centres[places]
    volumes, is_vertical = areas * thickness, places[first] == places[second]
    across = (forth + back) * ~is_vertical
    passing = (np.bincount(first, across, count) + np.bincount(second, across, count)) / 2
    speeds = passing / (thickness * np.sqrt(areas))
    distances = np.hypot(*(centres[first] - centres[second]).T)
    distances[is_vertical] = (thickness[first] + thickness[second])[is_vertical] / 2
    dispersivities = np.where(is_vertical, spreading.vertical, spreading.transverse)
    dispersion = dispersivities * np.maximum(speeds[first], speeds[second]) + spreading.diffusion
    faces = np.where(is_vertical, areas[first], (volumes[first] + volumes[second]) / 2 / distances)
    both_ways = (spreading.longitudinal * (forth + back) + dispersion * faces) / distances
    receivers, givers = np.append(second, first), np.append(first, second)
    water = np.append(forth + both_ways, back + both_ways)
    return volumes, sparse.csr_array((water, (receivers, givers)), (count, count))
