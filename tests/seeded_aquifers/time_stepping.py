"""Steps through the periods of a site, for the solvers that have cells.

The equations are storage dC/dt = inflow - operator C. The scheme is Alexander's diagonally implicit
one of two stages, which is of second order and L-stable, and needs one factorisation per period.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import SuperLU, splu

from .sites import Site

DIAGONAL = 1 - math.sqrt(0.5)

type Equations = Callable[[float], tuple[sparse.sparray, np.ndarray]]
"""The operator and the inflow of the period that starts at a time."""


def sample_times(site: Site, count: int) -> np.ndarray:
    """About `count` times, evenly spaced in each period, with the ends of all among them."""
    pieces = [
        np.linspace(start, end, 1 + math.ceil(count * (end - start) / site.end))[1:]
        for start, end in site.periods
    ]
    return np.concatenate([[0.0], *pieces])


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
    """The observations at the times `t`, from about `refinement` times `steps` steps."""
    C, values = initial, np.empty((len(t), observation.shape[0]))
    for start, end in site.periods:
        count = refinement * max(math.ceil(steps * (end - start) / site.end), steps // 10)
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
