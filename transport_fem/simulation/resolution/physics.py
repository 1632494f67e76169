"""The rough sizes of a problem on a grid that bear on its resolution."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, distinct, scattered_points
from transport_fem.base.checks import listed
from transport_fem.base.formula import parse
from transport_fem.base.parallel import Comm, allreduce_max
from transport_fem.base.species import Table
from transport_fem.fem.discretisation import discretise
from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import SIDES
from transport_fem.models.problem import Problem
from transport_fem.models.raster import Raster
from transport_fem.models.values import is_ufl
from transport_fem.process.programme import programme_of
from transport_fem.schemes.discrete import discrete_problem

UNKNOWN_PECLET = 400.0
"""What a first guess takes where no dispersion tells the width of a front."""
_FEWEST_UNITS = 12
_SPREAD = scattered_points(64)


class Physics:
    """Lists have an entry for each axis. Collective."""

    def __init__(self, pilot: Problem, grid: Grid, comm: Comm) -> None:
        normalised = pilot.normalised
        programme = programme_of(normalised.parameters.process, normalised.numerics.time)
        self._discrete = discrete = discrete_problem(
            discretise(normalised, comm), normalised.numerics, programme
        )
        origin, self._size = (np.array(grid.along_axes(name)) for name in ("origin", "size"))
        points = origin + self._size * _SPREAD[:, : grid.dimension]
        self._at = dict(zip(grid.axes, points.T, strict=True))
        self._ends = [[self._kind(side) for side in pair] for pair in SIDES[: grid.dimension]]
        self.inlets, self.outlets = (
            [[end for end, own in enumerate(pair) if own in kinds] for pair in self._ends]
            for kinds in (("inflow", "value", "flux"), ("outflow",))
        )
        """The ends, as 0 or 1, that hold data, and those through which the fluid leaves."""
        self.probes = [point[0] for point in pilot.output.probes] * (grid.dimension == 1)

        speeds, kind = self._speeds(), discrete.specification.kind
        spreading, (retentions, nonlinear) = self._spreading(speeds), self._storage()
        self.disperses = bool((spreading > 0).all() or (spreading[speeds > 0] > 0).any())
        with np.errstate(all="ignore"):
            self.peclet: list[float] = np.nan_to_num(speeds * self._size / spreading).tolist()
        uptakes = any(one.uptake for one in self._parts("kinetics"))
        self.sharpens = nonlinear or uptakes or kind == "burgers"
        """Whether a front may steepen until dispersion alone holds it."""
        spreads = self.disperses or self._parts("kinetics", "particles", "immobile")
        self.shocks = not spreads and (self.sharpens or kind == "diffusion" or self._jumps())
        """Whether the solution may have a jump or a corner."""
        self.nonlinear = nonlinear
        self.transfer_units = math.inf
        """The fewest that diffusion in the pores of particles has over the fluid's stay."""
        self.by_particles = False
        """Whether the way into particles spreads every front far more than dispersion does."""
        if self._parts("particles"):
            self._add_particles(speeds, retentions)
        if not (self.disperses or self.shocks) or self._parts("particles"):
            self.peclet = [min(one, UNKNOWN_PECLET) for one in self.peclet]

        retention = float(retentions.max()) or 1.0
        time = discrete.parameters.end / retention
        self.reach = [
            one or math.inf for one in (speeds * time + np.sqrt(spreading * time)).tolist()
        ]
        """How far the slowest species comes, if it moves."""
        changes = distinct([*discrete.equation.timeline.jumps, *discrete.equation.timeline.stops])
        self.steady = not (len(changes) or discrete.specification.unsteady_formulas)
        """Whether the data stay as they start."""
        briefest = np.diff(changes, prepend=0.0).min(initial=np.inf) / retention
        self._briefest = [speed and speed * briefest for speed in speeds.tolist()]

    def is_brief(self, axis: int) -> bool:
        """Whether some part of the feed takes up only a short stretch of an axis."""
        return bool(0 < self._briefest[axis] < self._size[axis] / 10)

    def _add_particles(self, speeds: Array, retentions: Array) -> None:
        """By plate theory, their resistances add to 1 / Pe as (k / (1 + k))^2 over the transfer
        units, where k is what they hold over what the fluid does."""
        materials = self._discrete.discretisation.mixture.materials
        names, axis = self._discrete.specification.species, speeds.argmax()
        if not speeds[axis]:
            return
        spreads = []
        for one, held in zip(materials, retentions.T, strict=True):
            if not (particles := getattr(one, "particles", None)):
                spreads.append(0.0)
                continue
            film, pores = particles.resistances(names)
            stay = (1 - one.porosity) * self._size[axis] / speeds[axis]
            share = np.maximum(1 - one.porosity / np.maximum(held, 1e-300), 0)
            # What slips past a thick film is spread by dispersion alone.
            taken = stay > _FEWEST_UNITS * max(film)
            spreads.append(taken * min(share**2 * np.add(film, pores) / stay))
            self.transfer_units = min(self.transfer_units, stay / (max(pores) or 1e-300))
        if (spread := min(spreads)) > 1 / UNKNOWN_PECLET:
            self.by_particles = True
            self.peclet[axis] = 1 / (spread + 1 / (self.peclet[axis] or 1e-300))

    def _parts(self, *names: str) -> list[Any]:
        parts = (
            getattr(one, name, None)
            for one in self._discrete.parameters.materials
            for name in names
        )
        return list(filter(None, parts))

    def _kind(self, side: str) -> str:
        """An inflow all round does not tell where the fluid enters."""
        boundaries = self._discrete.parameters.boundaries
        if side not in boundaries and getattr(boundaries.get("all"), "kind", None) == "inflow":
            return "open"
        return getattr(boundaries.get(side, boundaries.get("all")), "kind", "wall")

    def _values(self, value: Any, C: Any = None) -> Array:
        """A number or a formula at some points, at a time within the run."""
        if isinstance(value, Raster):
            value = self._discrete.discretisation.maps.typical.get(value, 0.0)
        elif isinstance(value, str):
            with np.errstate(all="ignore"):
                value = parse(value)(
                    t=np.float64(0.37 * self._discrete.parameters.end), C=C, **self._at
                )
        return np.nan_to_num(np.atleast_1d(1.0 if is_ufl(value) else value), posinf=0, neginf=0)

    def _speeds(self) -> Array:
        model, discrete, count = (
            self._discrete.parameters.materials.model,
            self._discrete,
            len(self._size),
        )
        if self._discrete.parameters.materials.flow:
            # It runs between the open sides, and may turn.
            across = (
                discrete.flow.diagnostics.flow_rate * self._size / discrete.flow.diagnostics.volume
            )
            return across * [0.1 if pair == ["wall"] * 2 else 1.0 for pair in self._ends]
        if model.kind == "burgers":
            direction = listed(getattr(model, "direction", None) or (1.0, 0.0, 0.0)[:count])
            return abs(np.resize(direction, count)) * discrete.ranges.magnitude[0]
        velocity = listed(getattr(model, "velocity", 0.0))
        return np.resize([abs(self._values(one)).mean() for one in velocity], count)

    def _spreading(self, speeds: Array) -> Array:
        """The least dispersion of any species, in the material that has the most."""
        ranges, speed, found = self._discrete.ranges, np.linalg.norm(speeds), []
        C, along = np.array([ranges.low[:1], ranges.high[:1]]), (speeds / (speed or 1.0)) ** 2
        for one in self._discrete.parameters.materials:
            lengths = [self._values(x)[0] for x in getattr(one, "dispersivity", None) or (0.0,)]
            across = np.append([lengths[:2][-1]] * (len(speeds) - 1), lengths[-1])
            by_flow = speed * (lengths[0] * along + across * (1 - along))
            diffusion = max(self._values(getattr(one, "diffusivity", 0.0), C).min(), 0)
            dispersion = np.min(list(self._diagonals(getattr(one, "dispersion", 0.0))), axis=0)
            found.append(by_flow + diffusion + dispersion + getattr(one, "viscosity", 0.0))
        return np.max(found, axis=0)

    def _diagonals(self, dispersion: Any) -> Iterator[Array]:
        for one in dispersion.values() if isinstance(dispersion, Table) else [dispersion]:
            entries = [
                row[k] if isinstance(row, tuple) else row for k, row in enumerate(listed(one))
            ]
            yield np.resize([self._values(entry).mean() for entry in entries], len(self._size))

    def _storage(self) -> tuple[Array, bool]:
        """What a volume stores over the concentration, as (species, materials), and whether that
        varies with it."""
        if self._discrete.specification.kind != "sorption":
            return np.ones((1, 1)), False
        medium, ranges = self._discrete.chemistry.medium, self._discrete.ranges
        low = np.maximum(ranges.low, 0)[:, None]
        rise = np.maximum(ranges.high[:, None] - low, 1e-3 * np.maximum(ranges.scale[:, None], low))
        rises = ((medium.held(low + up) - medium.held(low)) / up for up in (rise / 10, rise))
        first, whole = abs(np.nan_to_num(list(rises)))
        return whole, not np.allclose(first, whole, rtol=0.02, atol=0)

    def _jumps(self) -> bool:
        """Whether the data jump in time or in space, or start at odds with the initial values."""
        discrete = self._discrete
        texts = [
            discrete.parameters.materials.model.initial,
            *(one.value for one in discrete.parameters.feeds.values()),
        ]
        given = [one for text in texts for one in listed(text) if isinstance(one, str)]
        zoned = any(
            one.initial is not None for one in discrete.parameters.materials.regions.values()
        )
        if zoned or discrete.equation.timeline.jumps or any(parse(one).stairs() for one in given):
            return True
        start, gap = 1e-9 * discrete.parameters.end, 0.0
        for part in discrete.data:
            apart = abs(part(start) - discrete.initial[:, part.nodes])
            gap = max(gap, (apart / discrete.ranges.scale[:, None]).max(initial=0.0))
        return bool(allreduce_max(discrete.comm, gap) > 1e-2)
