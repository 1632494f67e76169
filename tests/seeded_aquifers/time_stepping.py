"""Steps through the periods of a site, for the solvers that have cells.

The equations are storage dC/dt = inflow - operator C. The scheme is Alexander's diagonally implicit
one of two stages, which is of second order and L-stable, and needs one factorisation per span.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import SuperLU, splu

from .sites import Site

DIAGONAL = 1 - math.sqrt(0.5)

type Equations = Callable[[float], tuple[sparse.sparray, np.ndarray]]
"""The operator and the inflow that hold from a time on."""


def spans(site: Site) -> list[tuple[float, float]]:
    """The periods, cut into spans that each have steps of one length.

    When a pump changes its rate, its curve follows a root of the time, so short spans come first.
    """
    changes = {t for well in site.pumping_wells for t, _ in well.rates if t > 0}
    cuts = {t + site.end * share for t in changes for share in (1 / 512, 1 / 64, 1 / 16)}
    cuts |= {t for period in site.periods for t in period}
    return list(pairwise(sorted(t for t in cuts if t <= site.end)))


def sample_times(site: Site, count: int) -> np.ndarray:
    """At least `count` times, evenly spaced in each span, with the ends of all among them."""
    pieces = [
        np.linspace(start, end, 1 + _portion(count, (end - start) / site.end))[1:]
        for start, end in spans(site)
    ]
    return np.concatenate([[0.0], *pieces])


def _portion(count: int, share: float) -> int:
    """A span's part of a number of steps or samples. Even a short span gets a twentieth."""
    return math.ceil(count * max(share, 1 / 20))


def factorised(matrix: sparse.sparray) -> SuperLU:
    """The factors of a matrix with a symmetric pattern and a strong diagonal."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def integrate(
    site: Site,
    storage: np.ndarray,
    equations: Equations,
    initial: np.ndarray,
    observation: sparse.sparray,
    t: np.ndarray,
    refinement: int,
    steps: int = 80,
) -> np.ndarray:
    """The observations at the times `t`, from at least `refinement` times `steps` steps."""
    C, values = initial, np.empty((len(t), observation.shape[0]))
    for start, end in spans(site):
        count = refinement * _portion(steps, (end - start) / site.end)
        operator, inflow = equations(start)
        inertia = storage * count / (DIAGONAL * (end - start))
        factors = factorised(operator + sparse.diags_array(inertia + site.decay * storage))
        observed = [observation @ C]
        for _ in range(count):
            stage = factors.solve(inertia * C + inflow)
            C = factors.solve(inertia * (C + (1 / DIAGONAL - 1) * (stage - C)) + inflow)
            observed.append(observation @ C)
        within = (start <= t) & (t <= end)
        values[within] = CubicSpline(np.linspace(start, end, count + 1), observed)(t[within])
    return values
