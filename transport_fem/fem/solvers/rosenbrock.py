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
from transport_fem.kernels.library import in_turn, library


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
"""The d_i, which multiply the time derivative of f in each stage."""
WEIGHTS = tuple((_FINAL @ _GAMMAS).tolist())
"""The b_i: a step integrates g(t, y) to dt sum_i b_i (g(t_i, Y_i) + g_y u_i + d_i dt g_t)."""
MEAN_SLOPE = WEIGHTS @ SLOPES
END = len(TIMES)
"""The number of the stage that is the new value."""

# Y_i and gamma sum_j C_ij u_j, from y and the earlier stages.
_STAGES = np.array(
    [
        [[1.0, *a], [0.0, *GAMMA * c]]
        for a, c in zip([*_A, _FINAL], [*_C, np.zeros(END)], strict=True)
    ]
)
# The dense output's coefficients of 1, theta, theta^2 and theta^3, from y and the stages.
_CUBIC = np.array(
    [
        [1.0, *np.zeros(6)],
        [0.0, *(_FINAL + _DENSE[0])],
        [0.0, *(_DENSE[1] - _DENSE[0])],
        [0.0, *-_DENSE[1]],
    ]
)
_MEAN = np.array([sum(WEIGHTS), *WEIGHTS @ (_A + np.eye(END))])


class RosenbrockStageArrays:
    """The stages of a step for a pair of arrays: one with M = 1, and one with M = 0.

    The caller fills `start` and `increments`. Every array keeps its memory for good. Unless
    they are `both` in use, the second of the pair stays 0.
    """

    def __init__(self, shape: tuple[int, int], both: bool = True) -> None:
        self._stack = np.zeros((1 + END, 2, *shape))
        self.start, self.increments = self._stack[0], self._stack[1:]
        self.stage, self.carried = np.zeros((2, *shape)), np.zeros(shape)
        arguments = self.carried.size, int(both), _STAGES, 1 + END, self._stack
        combine, finish = (
            library("algebra").bound(name, *arguments, self.stage, self.carried)
            for name in ("combine", "finish")
        )
        self.combine: Callable[[int], None] = in_turn([combine], "stage")
        """(i): set `stage` to Y_i, and `carried` to the first of gamma sum_j C_ij u_j."""
        self.finish: Callable[[], None] = finish
        """(): set `stage` to the new value."""

    def mean(self) -> Array:
        """The mean over the last step, sum_i b_i (Y_i + u_i)."""
        return np.tensordot(_MEAN, self._stack, 1)

    def cubic(self, nodes: Any, end: Array | None = None) -> Callable[[], Array]:
        """A call that gives the coefficients of the first of the pair at some nodes, in the
        fraction of the last step. They end at what an array holds by then, if one is given."""
        rows, count = self.carried.shape
        bound = library("algebra").bound
        places = (nodes + count * np.arange(rows)[:, None]).astype(np.int64)
        cubic = np.zeros((len(_CUBIC), *places.shape))
        chosen = places.size, places
        of_stack = *_CUBIC.shape, _CUBIC, self._stack, self.stage.size
        calls = [bound("combine_at", *of_stack, *chosen, cubic)]
        if end is not None:
            calls.append(bound("end_at", len(cubic), *chosen, end, cubic))
        compute = in_turn(calls)

        def coefficients() -> Array:
            compute()
            return cubic.copy()

        return coefficients
