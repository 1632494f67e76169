"""The cuts that hold the most of a target at a purity.

Let M(t) be the target's mass that has left by t, and G(t) = M(t) - purity x (that of all solutes).
A pool from t0 to t1 is pure enough if G(t1) >= G(t0). So the best pool that starts at t0 ends at
the last time at which G is as high, and running maxima of G give all such pools at once. M and G
are integrals of the outlet's own polynomials. The times are then narrowed around the best pool.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from transport_fem.base.arrays import Array, distinct
from transport_fem.process.stream import Stream
from transport_fem.results.dense_curves import DenseCurves

# A quartic times a linear flow rate is known from six points.
_POINTS = (legendre.leggauss(6)[0] + 1) / 2
_TO_INTEGRAL = np.linalg.inv(np.vander(_POINTS, increasing=True)) / np.arange(1, 7)[:, None]
# A peak's tails never end, so a pool leaves out this share of the target at each end. Less than ten
# times as much is no pool.
_TAIL = 1e-5
_PARTS_OF_A_STEP, _MOST_NARROWINGS, _NARROW = 8, 12, 1e-7
# Rounding must not leave a pool below its purity.
_MARGIN = 1e-10
_EVEN_STARTS = 8

type _Integrals = Callable[[Array], Array]
"""Gives M and G at some times, as two rows."""


class PoolGoal(NamedTuple):
    """A pool is to hold the most of the `target` species at a `purity`, in which each species
    counts by its weight. Up to `least_mass` of the target counts as none."""

    weights: Array
    target: int
    purity: float
    least_mass: float


class BestPool(NamedTuple):
    """The start and the end of the best pool, which are None if no pool is pure enough."""

    cuts: tuple[float, float] | None
    highest_purity: float
    """The purity of the eluate at its purest."""
    mass: float = 0.0
    """The mass of the target between the cuts."""


def best_pool(
    curves: DenseCurves, supply: Stream, span: tuple[float, float], goal: PoolGoal
) -> BestPool:
    """The best pool within a `span` of time."""
    weights, target, purity, least_mass = goal
    edges = distinct(np.clip(np.concatenate([curves.edges, supply.edges, span]), *span))
    if len(edges) < 2:
        return BestPool(None, 0.0)
    of_target = np.eye(len(weights))[target]
    excess = of_target * weights - (purity + _MARGIN) * weights
    integrals = _integrals(curves, supply, edges, np.array([of_target, excess]))
    times = _subdivided(edges, _PARTS_OF_A_STEP)
    eluted = np.maximum.accumulate(integrals(times)[0])
    if not eluted[-1] > least_mass:
        return BestPool(None, 0.0)
    ends = np.interp(eluted[-1] * np.array([_TAIL, 1 - _TAIL]), eluted, times)
    times = distinct(np.clip(times, *ends))
    highest = _highest_purity(curves, supply, times, weights, target)
    for _ in range(_MOST_NARROWINGS):
        mass, start, end = _best_between(times, *integrals(times))
        places = np.clip(
            times.searchsorted([start, end])[:, None] + range(-3, 3), 0, len(times) - 1
        )
        if np.diff(times[places])[:, 2].max() < _NARROW * (ends[1] - ends[0]):
            break
        times = distinct(np.concatenate([times, *(_subdivided(times[k], 32) for k in places)]))
    is_pool = mass > max(10 * _TAIL * eluted[-1], least_mass)
    return BestPool((start, end), highest, mass) if is_pool else BestPool(None, highest)


def best_pool_of_period(
    curves: DenseCurves, supply: Stream, period: float, goal: PoolGoal
) -> BestPool:
    """The best pool of curves that cover two periods. It starts within the first.

    The search starts at several times, of which one is to lie outside the best pool: evenly spaced
    ones, and the time at which the eluate spoils a pool most.
    """
    times, values = curves.knots
    amounts = values[..., 0] * goal.weights * supply.flow_rate(times)[:, None]
    worst = times[np.argmin(amounts[:, goal.target] - goal.purity * amounts.sum(axis=1))] % period
    starts = *np.arange(_EVEN_STARTS) * period / _EVEN_STARTS, worst
    pools = [best_pool(curves, supply, (start, start + period), goal) for start in starts]
    best = pools[0]
    for pool in pools[1:]:
        # A gain as small as the tails is no reason to leave the period.
        if pool.cuts and pool.mass > (1 + 3 * _TAIL) * best.mass:
            first, last = pool.cuts
            best = pool._replace(cuts=(first % period, first % period + last - first))
    return best._replace(highest_purity=max(pool.highest_purity for pool in pools))


def _integrals(curves: DenseCurves, supply: Stream, edges: Array, weights: Array) -> _Integrals:
    """The masses that have left since the first of some `edges`, summed with each row of `weights`.
    The outlet and the flow rate are polynomials between the edges."""
    lengths = np.diff(edges)
    times = (edges[:-1, None] + lengths[:, None] * _POINTS).ravel()
    rates = (weights @ curves(times)[..., 0].T) * supply.flow_rate(times)
    coefficients = rates.reshape(len(weights), len(lengths), -1) @ _TO_INTEGRAL.T * lengths[:, None]
    in_pieces = coefficients.sum(axis=2)
    before = np.cumsum(in_pieces, axis=1) - in_pieces

    def at(t: Array) -> Array:
        k = edges[1:-1].searchsorted(t)
        powers = np.vander((t - edges[k]) / lengths[k], len(_POINTS) + 1, increasing=True)[:, 1:]
        return before[:, k] + np.einsum("wtp,tp->wt", coefficients[:, k], powers)

    return at


def _subdivided(edges: Array, parts: int) -> Array:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts
    return np.append(inner, edges[-1])


def _best_between(times: Array, M: Array, G: Array) -> tuple[float, float, float]:
    """The mass, the start and the end of the best pool, if M and G are linear between some times.
    One of its ends is then among those times."""
    mass, start, end = _best_from_a_start(times, M, G)
    # Backwards in time, the ends are the starts.
    other_mass, other_end, other_start = _best_from_a_start(times[::-1], -M[::-1], -G[::-1])
    return max((mass, start, end), (other_mass, other_start, other_end))


def _best_from_a_start(times: Array, M: Array, G: Array) -> tuple[float, float, float]:
    """The mass, the start and the end of the best pool that starts at one of some times."""
    highest_later = np.maximum.accumulate(G[::-1])[::-1]
    last = np.searchsorted(-highest_later, -G, side="right") - 1
    following = np.minimum(last + 1, len(G) - 1)
    fall = G[last] - G[following]
    share = np.divide(G[last] - G, fall, out=np.zeros_like(G), where=fall > 0)
    masses = M[last] + share * (M[following] - M[last]) - M
    k = masses.argmax()
    end = times[last[k]] + share[k] * (times[following[k]] - times[last[k]])
    return float(masses[k]), float(times[k]), float(end)


def _highest_purity(
    curves: DenseCurves, supply: Stream, times: Array, weights: Array, target: int
) -> float:
    """The highest purity at some times, among those at which more than a trace of the target
    flows."""
    amounts = np.maximum(curves(times)[..., 0], 0) * weights * supply.flow_rate(times)[:, None]
    present = amounts[amounts[:, target] > _TAIL * amounts[:, target].max()]
    return float((present[:, target] / present.sum(axis=1)).max(initial=0.0))
