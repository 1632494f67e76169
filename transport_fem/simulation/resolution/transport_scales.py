"""The rough scales of transport on a grid, such as Peclet numbers, that a first guess rests on."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, distinct, scattered_points
from transport_fem.base.checks import listed
from transport_fem.base.formula import parse
from transport_fem.base.parallel import Comm, allreduce_max
from transport_fem.base.species import FrozenDict
from transport_fem.fem.discretisation import discretise
from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import SIDES
from transport_fem.models.boundaries import Boundary
from transport_fem.models.equations import (
    Advection,
    Burgers,
    Conservation,
    Diffusion,
    Model,
    Sorption,
)
from transport_fem.models.normalise import NormalisedProblem
from transport_fem.models.raster import Raster
from transport_fem.models.values import diagonal, functions_in, is_python_object
from transport_fem.process.rig import rig_of
from transport_fem.schemes.discrete import DiscreteProblem, discrete_problem

UNKNOWN_PECLET = 400.0
"""The Peclet number that is assumed where no dispersion tells the width of a front."""
_FEWEST_FILM_UNITS = 12
_SAMPLE_POINTS = scattered_points(64)


@dataclass(frozen=True, kw_only=True)
class TransportScales:
    """How far fronts travel on a grid, and how sharp they are. Lists have an entry per axis."""

    peclet: list[float]
    """The speed times the grid's size over the dispersion, with that of any particles."""
    reach: list[float]
    """How far the slowest species comes, or infinity if it stays where it is."""
    has_brief_feed: list[bool]
    """Whether some part of the feed takes up only a short stretch of the axis."""
    inlets: list[list[int]]
    """The ends, as 0 or 1, that hold data."""
    outlets: list[list[int]]
    """The ends through which the fluid leaves."""
    disperses: bool
    nonlinear_storage: bool
    sharpens: bool
    """Whether a front may steepen until dispersion alone holds it."""
    has_shocks: bool
    """Whether the solution may have a jump or a corner."""
    steady_data: bool
    particles_dominate: bool
    """Whether the way into particles spreads every front far more than dispersion does."""
    transfer_units: float
    """The fewest transfer units of diffusion in the pores of particles, over the fluid's stay."""

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.peclet)


def transport_scales(problem: NormalisedProblem, comm: Comm) -> TransportScales:
    """The scales of a problem on a grid. It is discretised, to solve for any flow. Collective."""
    rig = rig_of(problem.parameters.process, problem.numerics.time)
    discrete = discrete_problem(discretise(problem, comm), problem.numerics, rig)
    grid: Grid = problem.mesh
    size, specification = np.array(grid.along_axes("size")), discrete.specification
    ends = [
        [_kind_of_side(discrete.parameters.boundaries, side) for side in sides]
        for sides in SIDES[: grid.dimension]
    ]
    coefficients = _TypicalCoefficients(discrete, grid)
    speeds = coefficients.speeds(ends)
    dispersion = coefficients.dispersion(speeds)
    retentions, nonlinear_storage = _retentions(discrete)
    with np.errstate(all="ignore"):
        peclet: list[float] = np.nan_to_num(speeds * size / dispersion).tolist()

    sorbents = [model for model in discrete.parameters.materials if isinstance(model, Sorption)]
    has_uptake = any(model.kinetics and model.kinetics.uptake for model in sorbents)
    has_particles = any(model.particles for model in sorbents)
    has_exchange = has_particles or any(model.kinetics or model.immobile for model in sorbents)
    disperses = bool((dispersion > 0).all() or (dispersion[speeds > 0] > 0).any())
    sharpens = (
        nonlinear_storage
        or has_uptake
        or (specification.has_flux and not specification.has_velocity)
    )
    has_shocks = False
    if not (disperses or has_exchange):
        has_shocks = sharpens or not specification.has_flux or _data_jump(discrete)

    particles_dominate, transfer_units, along = False, math.inf, speeds.argmax()
    if has_particles and speeds[along]:
        spread, transfer_units = _particle_spread(discrete, size[along], speeds[along], retentions)
        if spread > 1 / UNKNOWN_PECLET:
            particles_dominate = True
            peclet[along] = 1 / (spread + 1 / (peclet[along] or 1e-300))
    if has_particles or not (disperses or has_shocks):
        peclet = [min(number, UNKNOWN_PECLET) for number in peclet]

    retention = float(retentions.max()) or 1.0
    time = discrete.parameters.end / retention
    reach = speeds * time + np.sqrt(dispersion * time)
    timeline = discrete.equation.timeline
    changes = distinct([*timeline.jumps, *timeline.stops])
    briefest = np.diff(changes, prepend=0.0).min(initial=np.inf) / retention
    return TransportScales(
        peclet=peclet,
        reach=[distance or math.inf for distance in reach.tolist()],
        has_brief_feed=[
            bool(speed and 0 < speed * briefest < length / 10)
            for speed, length in zip(speeds.tolist(), size, strict=True)
        ],
        inlets=[[k for k in (0, 1) if pair[k] in ("inflow", "value", "flux")] for pair in ends],
        outlets=[[k for k in (0, 1) if pair[k] == "outflow"] for pair in ends],
        disperses=disperses,
        nonlinear_storage=nonlinear_storage,
        sharpens=sharpens,
        has_shocks=has_shocks,
        steady_data=not (len(changes) or discrete.specification.unsteady_formulas),
        particles_dominate=particles_dominate,
        transfer_units=transfer_units,
    )


def _kind_of_side(boundaries: Mapping[str, Boundary], side: str) -> str:
    if side in boundaries:
        return boundaries[side].kind
    if "all" not in boundaries:
        return "wall"
    # An inflow all round does not tell where the fluid enters.
    return "open" if boundaries["all"].kind == "inflow" else boundaries["all"].kind


class _TypicalCoefficients:
    """The speed and the dispersion along each axis, from their values at scattered points."""

    def __init__(self, discrete: DiscreteProblem, grid: Grid) -> None:
        self._discrete, self._dimension = discrete, grid.dimension
        self._size = np.array(grid.along_axes("size"))
        points = grid.along_axes("origin") + self._size * _SAMPLE_POINTS[:, : grid.dimension]
        self._points = dict(zip(grid.axes, points.T, strict=True))

    def speeds(self, ends: list[list[str]]) -> Array:
        """The mean speed along each axis, whose `ends` have some kinds of boundary."""
        discrete, model = self._discrete, self._discrete.parameters.materials.model
        if discrete.specification.has_darcy_flow:
            # The flow runs between the open sides, and may turn.
            flow = discrete.flow.diagnostics
            across = flow.flow_rate * self._size / flow.volume
            return across * [0.1 if pair == ["wall", "wall"] else 1.0 for pair in ends]
        if isinstance(model, Burgers):
            direction = listed(model.direction or (1.0, 0.0, 0.0)[: self._dimension])
            return abs(np.resize(direction, self._dimension)) * discrete.ranges.magnitude[0]
        if isinstance(model, Conservation):
            C = np.linspace(discrete.ranges.low[:1], discrete.ranges.high[:1], 17)
            width = np.ptp(C) or 1.0
            fluxes = [self._values(part, C) + 0 * C for part in listed(model.flux)]
            rises = [abs(np.diff(flux, axis=0)).sum(axis=0).mean() / width for flux in fluxes]
            # Nothing is known of a function.
            return np.resize(1.0 if functions_in(model.flux) else rises, self._dimension)
        if isinstance(model, Sorption | Advection):
            means = [abs(self._values(part)).mean() for part in listed(model.velocity)]
            return np.resize(means, self._dimension)
        return np.zeros(self._dimension)

    def dispersion(self, speeds: Array) -> Array:
        """The least dispersion of any species, in the material that has the most."""
        materials = self._discrete.parameters.materials
        return np.array([self._dispersion_in(model, speeds) for model in materials]).max(axis=0)

    def _dispersion_in(self, model: Model, speeds: Array) -> Array:
        if isinstance(model, Burgers):
            return np.full(self._dimension, model.viscosity)
        if isinstance(model, Diffusion | Conservation):
            ranges = self._discrete.ranges
            extremes = np.array([ranges.low[:1], ranges.high[:1]])
            least = [self._values(entry, extremes).min() for entry in diagonal(model.diffusivity)]
            return np.resize(np.maximum(least, 0), self._dimension)
        if not isinstance(model, Sorption):
            return np.zeros(self._dimension)
        speed = np.linalg.norm(speeds)
        along = (speeds / (speed or 1.0)) ** 2
        lengths = [self._values(length)[0] for length in model.dispersivity or (0.0,)]
        transverse = np.append([lengths[:2][-1]] * (self._dimension - 1), lengths[-1])
        mechanical = speed * (lengths[0] * along + transverse * (1 - along))
        return mechanical + np.array(list(self._diagonals(model.dispersion))).min(axis=0)

    def _diagonals(self, dispersion: Any) -> Iterator[Array]:
        """The diagonal of each species' tensor."""
        for tensor in dispersion.values() if isinstance(dispersion, FrozenDict) else [dispersion]:
            means = [self._values(entry).mean() for entry in diagonal(tensor)]
            yield np.resize(means, self._dimension)

    def _values(self, value: Any, C: Array | None = None) -> Array:
        """A number, a raster or a formula at the points, at a time within the run."""
        if isinstance(value, Raster):
            value = self._discrete.discretisation.maps.typical.get(value, 0.0)
        elif isinstance(value, str):
            t = np.float64(0.37 * self._discrete.parameters.end)
            with np.errstate(all="ignore"):
                value = parse(value)(t=t, C=C, **self._points)
        return np.nan_to_num(
            np.atleast_1d(1.0 if is_python_object(value) else value), posinf=0, neginf=0
        )


def _retentions(discrete: DiscreteProblem) -> tuple[Array, bool]:
    """What a volume stores over the concentration, as (species, materials), and whether that
    varies with the concentration."""
    if not discrete.specification.has_storage:
        return np.ones((1, 1)), False
    medium, ranges = discrete.chemistry.medium, discrete.ranges
    low = np.maximum(ranges.low, 0)[:, None]
    rise = np.maximum(ranges.high[:, None] - low, 1e-3 * np.maximum(ranges.scale[:, None], low))
    chords = [(medium.held(low + up) - medium.held(low)) / up for up in (rise / 10, rise)]
    short_chord, whole_chord = abs(np.nan_to_num(chords))
    return whole_chord, not np.allclose(short_chord, whole_chord, rtol=0.02, atol=0)


def _particle_spread(
    discrete: DiscreteProblem, length: float, speed: float, retentions: Array
) -> tuple[float, float]:
    """The least that particles add to 1 / Pe in any material, and their pores' fewest transfer
    units. By plate theory they add (k / (1 + k))^2 over the transfer units, where k is what they
    hold over what the fluid does."""
    spreads, transfer_units = [], math.inf
    materials = discrete.discretisation.mixture.materials
    for model, retention in zip(materials, retentions.T, strict=True):
        if not model.particles:
            spreads.append(0.0)
            continue
        film, pores = model.particles.resistances(discrete.specification.species)
        stay = (1 - model.porosity) * length / speed
        held_share = np.maximum(1 - model.porosity / np.maximum(retention, 1e-300), 0)
        if stay > _FEWEST_FILM_UNITS * max(film):
            spreads.append(min(held_share**2 * np.add(film, pores) / stay))
        else:
            # What slips past a thick film is spread by dispersion alone.
            spreads.append(0.0)
        transfer_units = min(transfer_units, stay / (max(pores) or 1e-300))
    return min(spreads), transfer_units


def _data_jump(discrete: DiscreteProblem) -> bool:
    """Whether the data jump in time or in space, or start at odds with the initial values."""
    materials, feeds = discrete.parameters.materials, discrete.parameters.feeds
    values = [materials.model.initial, *(feed.value for feed in feeds.values())]
    texts = [entry for value in values for entry in listed(value) if isinstance(entry, str)]
    zoned = any(region.initial is not None for region in materials.regions.values())
    if zoned or discrete.equation.timeline.jumps or any(parse(text).stairs() for text in texts):
        return True
    start, mismatch = 1e-9 * discrete.parameters.end, 0.0
    for data in discrete.data:
        gaps = abs(data(start) - discrete.initial[:, data.nodes])
        mismatch = max(mismatch, (gaps / discrete.ranges.scale[:, None]).max(initial=0.0))
    return bool(allreduce_max(discrete.comm, mismatch) > 1e-2)
