"""A mixer, or a tube with dispersion:  M dy/dt + (Q A + B) y = Q C_in e_1,  for a flow rate Q.

A tube has spectral elements along its volume, with Danckwerts' conditions, and a mixer one node.
In time y is a discontinuous Galerkin cubic. What leaves is then again a piece of a stream, whose
mass is exactly what the vessel has lost; the jump at the start of a step estimates its error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from transport_fem.base.arrays import Array
from transport_fem.process.stream import KNOTS, TO_POWERS, WEIGHTS, StreamPiece, basis

_DEGREE = 6
_START, _END = basis(0.0), basis(1.0)
_SLOPES = (np.arange(1, 4) * KNOTS[:, None] ** np.arange(3)) @ TO_POWERS[1:]
_IN_TIME = WEIGHTS[:, None] * _SLOPES + np.outer(_START, _START)
_N = len(KNOTS)


class MixerOrTubeMatrices:
    """The diagonal of M, and the bands of A and B, in which entry (i, j) is [degree + i - j, j].
    The nodes lie at `positions`, from 0 to 1."""

    def __init__(self, M: Array, A: Array, B: Array, positions: Array) -> None:
        self.M, self.A, self.B, self.positions, self.degree = M, A, B, positions, len(A) // 2
        self._width = max(_N * self.degree, _N - 1)
        self._bands = np.zeros((3, 2 * self._width + 1, len(M), _N))
        """The bands of a step's matrices, for each node and then each knot."""
        rows = self._width + _N * (np.arange(len(A)) - self.degree)
        self._bands[0, rows], self._bands[1, rows] = A[..., None], B[..., None]
        for i, j in np.ndindex(_N, _N):
            self._bands[2, self._width + i - j, :, j] = _IN_TIME[i, j] * M

    @classmethod
    def of_mixer(cls, volume: float) -> MixerOrTubeMatrices:
        """The equations of a stirred volume."""
        return cls(np.array([volume]), np.ones((1, 1)), np.zeros((1, 1)), np.zeros(1))

    @classmethod
    def of_tube(
        cls, volume: float, spreading: float, peclet: float, tolerance: float
    ) -> MixerOrTubeMatrices:
        """The equations of a tube with dispersion. A front is as wide as the tube over the root of
        the Peclet number, and the factors are measured."""
        count = math.ceil((0.45 * math.sqrt(peclet) + 2.5) * (1e-4 / tolerance) ** (1 / 8))
        top = legendre.Legendre.basis(_DEGREE)
        x, h = np.r_[-1.0, np.sort(top.deriv().roots().real), 1.0], volume / count
        weights, powers = (
            2 / (_DEGREE * (_DEGREE + 1) * top(x) ** 2),
            legendre.legvander(x, _DEGREE),
        )
        slopes = legendre.legval(x, legendre.legder(np.eye(_DEGREE + 1))).T @ np.linalg.inv(powers)
        carried = -slopes.T * weights
        spread = 2 * spreading / h * (slopes.T * weights) @ slopes
        size = _DEGREE * count + 1
        M, (A, B) = np.zeros(size), np.zeros((2, 2 * _DEGREE + 1, size))
        first = _DEGREE * np.arange(count)
        for i, j in np.ndindex(carried.shape):
            M[first + i] += (i == j) * weights[i] * h / 2
            A[_DEGREE + i - j, first + j] += carried[i, j]
            B[_DEGREE + i - j, first + j] += spread[i, j]
        A[_DEGREE, -1] += 1.0
        positions = np.append((np.arange(count)[:, None] + (x[:-1] + 1) / 2) / count, 1.0)
        return cls(M, A, B, positions)

    def step(self, y: Array, piece: StreamPiece) -> Array:
        """The values (nodes, knots, species) while a piece enters, from those at its start."""
        from scipy.linalg import solve_banded

        (A, B, in_time), volumes = self._bands, piece.volumes
        matrix = A * volumes + B * ((piece.t1 - piece.t0) * WEIGHTS) + in_time
        load = (self.M[:, None] * y)[:, None] * _START[:, None]
        load[0] += volumes[:, None] * piece.values
        bands, right = matrix.reshape(len(matrix), -1), load.reshape(-1, y.shape[1])
        solution = solve_banded((self._width,) * 2, bands, right, True, True, False)
        return solution.reshape(load.shape)


@dataclass(frozen=True)
class MixerOrDispersiveTube:
    """A mixer or a tube with dispersion. `y` has its concentrations as (nodes, species), and
    `peak` the highest of each species that has left."""

    equations: MixerOrTubeMatrices
    tolerance: float
    y: Array
    peak: Array
    dt: float = math.inf

    @classmethod
    def filled(
        cls, equations: MixerOrTubeMatrices, C: Array, tolerance: float
    ) -> MixerOrDispersiveTube:
        """A vessel with the same concentrations throughout."""
        return cls(equations, tolerance, np.tile(C, (len(equations.M), 1)), abs(C))

    @property
    def content(self) -> Array:
        """The mass of each species."""
        return self.equations.M @ self.y

    @property
    def volume(self) -> float:
        """The volume of the vessel."""
        return float(self.equations.M.sum())

    @property
    def leaving(self) -> Array:
        """The concentrations at the exit."""
        return self.y[-1]

    def passed(
        self, piece: StreamPiece, least: Array
    ) -> tuple[MixerOrDispersiveTube, list[StreamPiece]]:
        """The vessel after a piece has entered, and what has left. Errors are relative to the
        concentrations, or to `least` if those are lower."""
        y, peak, dt, t, left, M = self.y, self.peak, self.dt, piece.t0, [], self.equations.M
        while t < piece.t1:
            count = math.ceil((piece.t1 - t) / dt - 0.05)
            part = piece.between(t, t + (piece.t1 - t) / count if count > 1 else piece.t1)
            values, length = self.equations.step(y, part), part.t1 - t
            jump, after = _START @ values - y, _END @ values
            top = np.maximum(peak, abs(values[-1]).max(axis=0))
            size = np.max([top, least, abs(after).max(axis=0)], axis=0) + 1e-300
            inside = np.sqrt(M @ (jump / size) ** 2 / M.sum())
            error = float(np.maximum(inside, abs(jump[-1]) / size).max()) / self.tolerance
            factor = min(max(0.9 * (error + 1e-12) ** -0.25, 0.1), 6.0)
            if not error > 1 or length < 1e-9 * part.t1:
                left.append(part._replace(values=values[-1]))
                y, peak, t = after, top, part.t1
            # A step that ends with the piece says little about the next.
            dt = max(length * factor, dt if t == piece.t1 and factor > 1 else 1e-10 * part.t1)
        return replace(self, y=y, peak=peak, dt=dt), left

    def state(self) -> Array:
        """What a checkpoint keeps."""
        return np.vstack([self.y, self.peak, np.full_like(self.peak, self.dt)])

    def restored(self, state: Array) -> MixerOrDispersiveTube:
        """The vessel in that state."""
        return replace(self, y=state[:-2], peak=state[-2], dt=float(state[-1, 0]))
