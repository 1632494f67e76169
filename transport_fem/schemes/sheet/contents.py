"""What the parts of a flow sheet hold, and the ways in which a search for its steady state moves
that: as one vector, from column to column, and from one resolution to another."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from transport_fem.base.arrays import Array, distinct
from transport_fem.chemistry.stages import NodalStages
from transport_fem.process.delay import PlugFlowTube
from transport_fem.process.stream import KNOTS, WEIGHTS, Stream
from transport_fem.schemes.sheet.discrete import DiscreteSheet

# In a vector, a delay is the means of this many equal volumes.
_DELAY_CELLS = 32
# An extrapolated amount keeps at least this share of what the last cycle has left.
_LEAST_KEPT = 0.1
_SHARES_OF_A_SHIFT, _ROUNDING = (1.0, 0.5, 0.25, 0.1), 1e-11


@dataclass(frozen=True, eq=False)
class SheetContents:
    """The amounts in all parts, in plain arrays that never change."""

    amounts: tuple[Array, ...]
    """For the flowing water and then each kind of stagnant water, as (shells, rows, nodes). The
    rows are those of `chemistry/equations.py`, and start with each species' total."""
    delays: tuple[PlugFlowTube, ...]
    owed: Array
    """The mass that each delay has yet to give, as (delays, species)."""


class ContentsLayout:
    """Reads, writes and moves the contents of a discrete sheet whose chemistry is in `nodes`."""

    def __init__(self, sheet: DiscreteSheet, nodes: NodalStages) -> None:
        self._sheet, self._species = sheet, len(sheet.initial)
        self._fluids = [points for points, _ in nodes.fluids()]
        self._zones = [None, *sheet.medium.stagnant]
        volumes = [sheet.volumes[None]]
        for zones in sheet.medium.stagnant:
            of_points = zones.weights[zones.kind].T * zones.volume * sheet.volumes[zones.node]
            volumes.append(of_points.reshape(1, -1))
        self._volumes = self._at_nodes(volumes)
        """The volume that each amount is per, as (shells, 1, nodes)."""
        self._rotation = np.arange(sheet.count)
        sources, delays = sheet.sheet.rotation, list(sheet.delays)
        for name in sources.keys() & sheet.elements:
            theirs = np.arange(sheet.count)[sheet.nodes_of(sources[name])]
            self._rotation[sheet.nodes_of(name)] = theirs
        self._rotation_of_delays = [delays.index(sources.get(name, name)) for name in delays]

    def amounts(self) -> tuple[Array, ...]:
        """A copy of the amounts that the nodes hold now."""
        return self._at_nodes([points.y0.copy() for points in self._fluids])

    def load(self, amounts: tuple[Array, ...]) -> None:
        """Give the nodes some amounts, and the concentrations that hold those."""
        for points, y in zip(self._fluids, self._at_points(amounts), strict=True):
            points.y0[:], points.z0[:] = y, points.storage.inverse(y)

    def mass(self, contents: SheetContents) -> Array:
        """The mass of each species in the whole sheet."""
        pairs = zip(self._volumes, contents.amounts, strict=True)
        at_nodes = sum((volume * y[:, : self._species]).sum(axis=(0, 2)) for volume, y in pairs)
        return at_nodes + contents.owed.sum(axis=0) + sum(tube.content for tube in contents.delays)

    def rotated(self, contents: SheetContents) -> SheetContents:
        """The contents once each part that rotates has taken those of the next."""
        return SheetContents(
            tuple(y[..., self._rotation] for y in contents.amounts),
            tuple(contents.delays[k] for k in self._rotation_of_delays),
            contents.owed[self._rotation_of_delays],
        )

    def vector(self, contents: SheetContents) -> Array:
        """The contents as one vector, whose length is the same for all contents."""
        arrays = [*contents.amounts, *map(_cell_means, contents.delays)]
        return np.concatenate([array.ravel() for array in arrays])

    def vector_weights(self, contents: SheetContents) -> Array:
        """Factors for a `vector` that make its length the root mean square over the volume, with
        each species relative to the most that these contents have of it."""
        sheet, weights = self._sheet, []
        whole = sheet.volumes.sum() + sum(tube.volume for tube in contents.delays)
        least = 1e-3 * sheet.ranges.magnitude + 1e-300
        for volume, y in zip(self._volumes, contents.amounts, strict=True):
            most = np.maximum(abs(y[:, : self._species]).max(axis=(0, 2)), least)
            weights.append(np.sqrt(volume / whole) / np.resize(most, y.shape[1])[:, None])
        for tube in contents.delays:
            share = np.sqrt(tube.volume / whole / _DELAY_CELLS)
            weights.append(np.tile(share / (sheet.ranges.magnitude + 1e-300), _DELAY_CELLS))
        return np.concatenate([array.ravel() for array in weights])

    def shifted(self, contents: SheetContents, shift: Array) -> SheetContents:
        """The contents with a `shift` of their vector, as far as that leaves them physical.

        What a sheet never lets out, it must not gain or lose by this. There the shift is cut short
        until no bound is in its way.
        """
        sizes = [y.size for y in contents.amounts] + [_DELAY_CELLS * self._species] * len(
            contents.delays
        )
        low, high = self._sheet.ranges.bounds()
        for share in _SHARES_OF_A_SHIFT:
            shifts = iter(np.split(share * shift, np.cumsum(sizes)[:-1]))
            amounts = tuple(y + next(shifts).reshape(y.shape) for y in contents.amounts)
            delays = tuple(_shifted_delay(tube, next(shifts)) for tube in contents.delays)
            pairs = zip(delays, contents.delays, strict=True)
            bounded = tuple(_bounded_delay(tube, trusted, low, high) for tube, trusted in pairs)
            physical = SheetContents(
                self._physical(amounts, contents.amounts), bounded, contents.owed
            )
            if self._sheet.sheet.is_flushed:
                return physical
            wanted = self.mass(SheetContents(amounts, delays, contents.owed))
            if np.allclose(self.mass(physical), wanted, rtol=0, atol=_ROUNDING * abs(wanted).max()):
                return physical
        return contents

    def can_take(self, other: ContentsLayout) -> bool:
        """Whether an `other` resolution keeps its stagnant water in the same kinds of zone."""
        ours, theirs = self._sheet.medium.stagnant, other._sheet.medium.stagnant
        return [zones.materials for zones in ours] == [zones.materials for zones in theirs]

    def transferred(self, contents: SheetContents, other: ContentsLayout) -> SheetContents | None:
        """The `contents` of an `other` resolution, interpolated to this one. They are a guess,
        whose mass may differ. None if no such guess can be made."""
        if not self.can_take(other):
            return None
        amounts = self._physical(self._interpolated(contents.amounts, other), None)
        delays = zip(self._sheet.delays.values(), contents.delays, strict=True)
        held = tuple(replace(tube, held=earlier.held) for tube, earlier in delays)
        is_finite = all(np.isfinite(y).all() for y in amounts)
        return SheetContents(amounts, held, contents.owed) if is_finite else None

    def transferred_vectors(self, vectors: Array, other: ContentsLayout) -> Array:
        """Rows that are each the `vector` of an `other` resolution, interpolated to this one."""
        shapes = [y.shape for y in other.amounts()]
        *parts, delays = np.hsplit(vectors, np.cumsum([math.prod(shape) for shape in shapes]))
        amounts = tuple(part.reshape(-1, *shape) for part, shape in zip(parts, shapes, strict=True))
        rows = [y.reshape(len(vectors), -1) for y in self._interpolated(amounts, other)]
        return np.hstack([*rows, delays])

    def _interpolated(self, amounts: tuple[Array, ...], other: ContentsLayout) -> tuple[Array, ...]:
        """The amounts of an `other` resolution, which may have further axes in front."""
        theirs, interpolated = other._sheet, []
        along = {
            name: _interpolation(
                theirs.elements[name].positions, theirs.elements[name].degree, element.positions
            )
            for name, element in self._sheet.elements.items()
        }
        for y, zones, their_zones in zip(amounts, self._zones, other._zones, strict=True):
            if zones and their_zones:
                across = _lagrange(their_zones.squared_radii[0], zones.squared_radii[0])
                y = np.einsum("ij,...jrn->...irn", np.kron(np.eye(zones.slots), across), y)
            parts = [y[..., theirs.nodes_of(name)] @ matrix for name, matrix in along.items()]
            interpolated.append(np.concatenate(parts, axis=-1))
        return tuple(interpolated)

    def _physical(
        self, amounts: tuple[Array, ...], trusted: tuple[Array, ...] | None
    ) -> tuple[Array, ...]:
        """The amounts with their concentrations within the bounds. They may be as far outside as
        the `trusted` amounts, which also serve wherever no concentration holds the others."""
        low, high = (bound[:, None] for bound in self._sheet.ranges.bounds())
        fallbacks = self._at_points(trusted) if trusted else [None for _ in amounts]
        kept = []
        for points, y, safe in zip(self._fluids, self._at_points(amounts), fallbacks, strict=True):
            storage, least, most = points.storage, low, high
            if safe is None:
                y = np.maximum(y, 0.0)
            else:
                y = np.maximum(y, np.minimum(safe, _LEAST_KEPT * safe))
                C = storage.concentration(safe)
                least, most = np.minimum(low, C), np.maximum(high, C)
            z = storage.inverse(y)
            C = np.clip(z[: self._species], least, most)
            is_clipped = (z[: self._species] != C).any(axis=0)
            z[: self._species] = C
            y = np.where(is_clipped, storage.completed(z).y, y)
            kept.append(y if safe is None else np.where(np.isfinite(y).all(axis=0), y, safe))
        return self._at_nodes(kept)

    def _at_nodes(self, at_points: list[Array]) -> tuple[Array, ...]:
        return tuple(
            (zones.at_nodes(rows) if zones else rows).reshape(-1, len(rows), self._sheet.count)
            for zones, rows in zip(self._zones, at_points, strict=True)
        )

    def _at_points(self, amounts: tuple[Array, ...]) -> list[Array]:
        rows = (y.reshape(-1, self._sheet.count) for y in amounts)
        return [
            zones.at_points(y) if zones else y for zones, y in zip(self._zones, rows, strict=True)
        ]


def _cell_means(tube: PlugFlowTube) -> Array:
    """The mean concentrations in equal volumes of a delay, from its exit on."""
    pieces = [piece for piece in tube.held if piece.volume > 0]
    edges = np.append(0.0, np.cumsum([piece.volume for piece in pieces]))
    along = Stream(edges, np.ones((len(pieces), 2)), np.array([piece.values for piece in pieces]))
    cuts = np.linspace(0.0, edges[-1], _DELAY_CELLS + 1)
    places = distinct(np.append(edges, cuts))
    widths = np.diff(places)[:, None]
    values = along((places[:-1, None] + widths * KNOTS).ravel()).reshape(
        len(widths), len(KNOTS), -1
    )
    return (
        np.add.reduceat(widths * (WEIGHTS @ values), np.searchsorted(places, cuts[:-1])) / cuts[1]
    )


def _shifted_delay(tube: PlugFlowTube, shift: Array) -> PlugFlowTube:
    """A delay with a shift of its `_cell_means` added, which keeps the jumps that it holds."""
    centres = (np.arange(_DELAY_CELLS) + 0.5) * tube.volume / _DELAY_CELLS
    by_species = shift.reshape(_DELAY_CELLS, -1).T
    volumes = np.array([piece.volume for piece in tube.held])[:, None]
    places = np.cumsum(volumes)[:, None] - volumes * (1 - KNOTS)
    added = np.stack([np.interp(places, centres, row) for row in by_species], axis=-1)
    mass = np.einsum("pk,pks->s", np.array([piece.volumes for piece in tube.held]), added)
    added += by_species.mean(axis=1) - mass / tube.volume
    pairs = zip(tube.held, added, strict=True)
    return replace(
        tube, held=tuple(piece._replace(values=piece.values + more) for piece, more in pairs)
    )


def _bounded_delay(
    tube: PlugFlowTube, trusted: PlugFlowTube, low: Array, high: Array
) -> PlugFlowTube:
    """A delay that is no further beyond the bounds than a `trusted` one with the same pieces."""
    held = (
        piece._replace(
            values=np.clip(
                piece.values, np.minimum(low, safe.values), np.maximum(high, safe.values)
            )
        )
        for piece, safe in zip(tube.held, trusted.held, strict=True)
    )
    return replace(tube, held=tuple(held))


def _interpolation(positions: Array, degree: int, targets: Array) -> Array:
    """The matrix (nodes, targets) that evaluates polynomials of a degree in each cell of a line."""
    if not degree:
        return np.ones((1, len(targets)))
    lines = positions[::degree]
    cells = np.clip(np.searchsorted(lines, targets) - 1, 0, len(lines) - 2)
    in_cell = _lagrange(
        positions[: degree + 1] / lines[1], (targets - lines[cells]) / np.diff(lines)[cells]
    )
    matrix = np.zeros((len(targets), len(positions)))
    np.put_along_axis(matrix, degree * cells[:, None] + np.arange(degree + 1), in_cell, axis=1)
    return matrix.T


def _lagrange(points: Array, targets: Array) -> Array:
    """The matrix (targets, points) that evaluates the polynomial through points from 0 to 1."""
    at_points, at_targets = (
        legendre.legvander(2 * x - 1, len(points) - 1) for x in (points, targets)
    )
    return at_targets @ np.linalg.inv(at_points)
