"""Steinebach's RODAS4P: an L-stable Rosenbrock method of order 4, with an estimate of order 3.

For M y' = f(t, y) with Jacobian J, each of six stages is one linear solve with one matrix:

    (M / (gamma dt) - J) u_i = f(t + c_i dt, Y_i) + M sum_j C_ij u_j / dt + d_i dt f_t,
    Y_i = y + sum_j A_ij u_j.

The new value is Y_6 + u_6, and u_6 estimates the error. The order holds with time-dependent
boundary values, and rows of M may be zero.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array


def _lower(*rows: list[float]) -> Array:
    return np.array([[*row, *[0.0] * (6 - len(row))] for row in ([], *rows)])


GAMMA = 0.25
TIMES = (0.0, 0.75, 0.21, 0.63, 1.0, 1.0)
_FIFTH = [-7.170454962423024, -4.741636671481785, -16.31002631330971, -1.062004044111401]
_A = _lower(
    [3.0],
    [1.831036793486759, 0.4955183967433795],
    [2.304376582692669, -0.05249275245743001, -1.176798761832782],
    _FIFTH,
    [*_FIFTH, 1.0],
)
_C = _lower(
    [-12.0],
    [-8.791795173947035, -2.207865586973518],
    [10.81793056857153, 6.780270611428266, 19.53485944642410],
    [34.19095006749676, 15.49671153725963, 54.74760875964130, 14.16005392148534],
    [34.62605830930532, 15.30084976114473, 56.99955578662667, 18.40807009793095, -40 / 7],
)
_DENSE = np.array(
    [
        [25.09876703708589, 11.62013104361867, 28.49148307714626, -5.664021568594133, 0, 0],
        [1.638054557396973, -0.7373619806678748, 8.477918219238990, 15.99253148779520, -32 / 17, 0],
    ]
)
_FINAL = np.array([*_FIFTH, 1.0, 1.0])
_GAMMAS = np.linalg.inv(np.eye(6) / GAMMA - _C)
SLOPES = _GAMMAS.sum(axis=1)
"""d_i."""
_WEIGHTS = _FINAL @ _GAMMAS
MEAN_SLOPE = _WEIGHTS @ SLOPES

# Y_i and sum_j C_ij u_j, from y and the earlier stages.
_STAGES = np.array([[[1.0, *a], [0.0, *c]] for a, c in zip(_A, _C, strict=True)])
# The dense output's coefficients of 1, theta, theta^2 and theta^3, from y and the stages.
_CUBIC = np.array(
    [
        [1.0, *np.zeros(6)],
        [0.0, *(_FINAL + _DENSE[0])],
        [0.0, *(_DENSE[1] - _DENSE[0])],
        [0.0, *-_DENSE[1]],
    ]
)
_MEAN = np.array([_WEIGHTS.sum(), *_WEIGHTS @ _A])


def weighted(stages: Array) -> Array:
    """sum_i b_i stages[i].

    Over a step, the integral of h(t, y) is  dt sum_i b_i (h(t_i, Y_i) + h_y u_i + d_i dt h_t).
    """
    return _WEIGHTS.dot(stages.reshape(6, stages[0].size)).reshape(stages.shape[1:])


class Rosenbrock:
    """The stages of one step, for a state of a given shape."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._stack, self._pair = np.zeros((7, *shape)), np.zeros((2, *shape))
        self._flat = self._stack.reshape(7, self._stack[0].size)
        self._weights = _STAGES.copy()
        # Views are made once, since on a small mesh they would cost as much as the arithmetic.
        self._views = [
            (self._weights[i, :, : i + 1], self._flat[: i + 1], self._stack[i + 1])
            for i in range(6)
        ]

    def step(
        self, y: Array, dt: float, stage: Callable[[int, Array, Array], Array]
    ) -> tuple[Array, Array]:
        """The new value and its error. `stage(i, Y_i, sum_j C_ij u_j / dt)` solves for u_i."""
        self._stack[0] = y
        np.divide(_STAGES[:, 1], dt, out=self._weights[:, 1])
        (Y, carried), both = self._pair, self._pair.reshape(2, y.size)
        for i, (weights, earlier, u) in enumerate(self._views):
            weights.dot(earlier, out=both)
            u[:] = stage(i, Y, carried)
        return Y + u, u

    def mean_increment(self) -> Array:
        """sum_i b_i u_i."""
        return weighted(self._stack[1:])

    def mean_stage(self) -> Array:
        """sum_i b_i Y_i."""
        return _MEAN.dot(self._flat).reshape(self._stack.shape[1:])

    def cubic(self, nodes: Any) -> Array:
        """At some nodes, the first component's coefficients in the fraction of the step."""
        chosen = self._stack.take(nodes, axis=-1)[:, 0]
        return _CUBIC.dot(chosen.reshape(7, chosen[0].size)).reshape(4, *chosen.shape[1:])
