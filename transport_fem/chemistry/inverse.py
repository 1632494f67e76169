"""The concentrations at which a given amount is stored."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.storage import TINY, Storage, per_species
from transport_fem.discretisation.shares import Shares
from transport_fem.models.isotherms import Linear

type Inverse = Callable[[Array], Array]

_MOST_ITERATIONS = 100
_MOST_NEWTON_STEPS = 25


def inverse_of(storage: Storage, magnitude: Array) -> Inverse:
    """C as a function of s, for concentrations of about `magnitude`. Failure gives NaN."""
    sorbents = [(storage.fraction * solid, sorbent) for solid, sorbent in storage.sorbents]
    if not storage.fraction.any() or all(type(one.isotherm) is Linear for _, one in sorbents):
        slope = storage.stored(per_species(1.0, storage.species))
        return lambda s: s / slope
    if len(sorbents) == 1 and (langmuir := sorbents[0][1].langmuir):
        closed_form = _competitive if storage.competes else _langmuir
        return closed_form(storage.water, sorbents[0][0] * langmuir[0], langmuir[1])
    return _coupled(storage) if storage.competes else _bracketed(storage, magnitude)


def _langmuir(water: Array, slope: Array, affinity: Array) -> Inverse:
    """The root of  water b C^2 + (water + slope - b s) C = s."""
    # Arrays of no dimension are the cheapest operands on a small mesh.
    half, b, twice = (
        np.squeeze(np.array(part)) for part in ((water + slope) / 2, affinity / 2, 2 * water)
    )

    def concentration(s: Array) -> Array:
        load = abs(s)
        load *= b
        mean = half - load
        load *= twice
        load += mean * mean
        mean += np.sqrt(load, out=load)
        return np.divide(s, mean, out=mean)

    return concentration


def _competitive(water: Array, slope: Array, affinity: Array) -> Inverse:
    """Solves for d = 1 + sum_j affinity_j |C_j|, given which C = s d / (water d + slope).

    The reciprocal of  1/d + sum_j affinity_j |s_j| / (water d + slope_j)  is concave in d and
    must be 1, so Newton's method rises to the root from d = 1.
    """
    offset = slope / water

    def concentration(s: Array) -> Array:
        free = s / water
        load = affinity * abs(free)
        d = np.ones_like(s[..., :1, :])
        for _ in range(_MOST_ITERATIONS):
            shifted, own = d + offset, 1 / d
            parts = load / shifted
            value = own + parts.sum(axis=-2, keepdims=True)
            parts /= shifted
            rise = value * (value - 1) / (own * own + parts.sum(axis=-2, keepdims=True))
            d += rise
            if not (rise * own).max(initial=0.0) > 1e-8:
                return free * d / (d + offset)
        return np.full_like(s, np.nan)

    return concentration


def _tabulated(storage: Storage, typical: Array) -> Inverse:
    """Roughly, log C as a function of log s: the mean of what each material alone would give."""
    decades = np.concatenate([np.arange(-180.0, -12), np.arange(-12, 8, 0.01)])
    grid = np.maximum(typical * 10 ** decades[:, None, None], TINY)
    with np.errstate(all="ignore"):
        amounts = np.log(storage.pure.stored(grid)).transpose(1, 2, 0)
        # A formula may hold only up to some concentration.
        valid = np.logical_and.accumulate(np.diff(amounts, prepend=-np.inf) > -1e-6, axis=-1)
    shares = storage.shares or Shares.pure(1)
    # The materials' tables follow one another, further apart than any two logarithms.
    offsets = 2000.0 * np.arange(amounts.shape[1])
    tables = []
    for own, kept, C in zip(amounts + offsets[:, None], valid, grid[..., 0].T, strict=True):
        last = own.max(axis=1, where=kept, initial=-np.inf)
        limits = own[shares.materials, 0], last[shares.materials]
        tables.append((limits, own[kept], np.broadcast_to(np.log(C), own.shape)[kept]))
    shift = offsets[shares.materials]

    def guess(target: Array) -> Array:
        x = np.empty_like(target)
        for k, ((low, high), *table) in enumerate(tables):
            within = np.minimum(np.maximum(target[..., k, None, :] + shift, low), high)
            x[..., k, :] = (shares.fractions * np.interp(within, *table)).sum(axis=-2)
        return x

    return guess


def _bracketed(storage: Storage, magnitude: Array) -> Inverse:
    """Newton's method on log s against log C, from a table, with bisection as its safeguard."""
    typical = np.where(magnitude > 0, magnitude, 1.0)[:, None]
    guess = _tabulated(storage, typical)
    log_water, log_tiny = np.log(storage.water), np.log(TINY)

    def concentration(s: Array) -> Array:
        target = np.log(np.maximum(abs(s), TINY))
        x = guess(target)
        low, high = np.full_like(x, log_tiny), target - log_water + 1e-9
        x = np.minimum(x, high)
        C, done = np.exp(x), np.zeros(x.shape, dtype=bool)
        for iteration in range(_MOST_ITERATIONS):
            stepped = C * (1 + 1e-30j)
            stored = storage.water * stepped + storage.fraction * storage.positive(stepped)
            excess = np.log(stored.real) - target
            below = excess < 0
            low, high = np.where(below, x, low), np.where(below, high, x)
            newton = x - 1e-30 * excess * stored.real / stored.imag
            # Newton's method may cycle on the rounding in a formula.
            inside = (newton >= low) & (newton <= high) & (iteration < _MOST_NEWTON_STEPS)
            x = np.where(done, x, np.where(inside, newton, (low + high) / 2))
            before, C = C, np.exp(x)
            # Newton's error is the square of its last update.
            change = abs(C - before) * np.where(inside, np.minimum(abs(C / before - 1), 1), 1)
            done = ~(change > 1e-15 * (typical + C))
            if done.all():
                return np.sign(s) * C
        return np.full_like(s, np.nan)

    return concentration


def _coupled(storage: Storage) -> Inverse:
    """Damped Newton on the logarithms, for species that compete on more than one sorbent."""
    least = np.full((storage.species, 1), 1e-100)
    steepest = storage.stored(least) / least

    def concentration(s: Array) -> Array:
        amount = np.maximum(abs(s), 1e-60)
        C = amount / steepest
        for _ in range(_MOST_ITERATIONS):
            stored = storage.stored(C)
            jacobian = storage.slopes(C) * C[..., None, :, :] / stored[..., None, :]
            excess = np.moveaxis(np.log(stored / amount), -1, -2)[..., None]
            update = np.linalg.solve(np.moveaxis(jacobian, -1, -3), excess)[..., 0]
            longest = abs(update).max(axis=-1, keepdims=True)
            # A long update is cut to a few decades, and one near the root to a factor of e.
            limit = np.maximum(1.0, abs(excess[..., 0]).max(axis=-1, keepdims=True))
            C = C * np.exp(-np.moveaxis(update / np.maximum(longest / limit, 1), -1, -2))
            C = np.maximum(C, TINY)
            if not ((abs(update) > 1e-8) & (np.moveaxis(C, -1, -2) > TINY)).any():
                return np.sign(s) * C
        return np.full_like(s, np.nan)

    return concentration
