"""The linear system of a Rosenbrock stage, for the stored amounts at the nodes."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.bounds.limiter import Limiter
from transport_fem.bounds.repair import Repair
from transport_fem.chemistry.reactions import Reactions
from transport_fem.chemistry.storage import Storage
from transport_fem.discretisation.balance import Balance
from transport_fem.discretisation.mass import Mass
from transport_fem.models.settings import Solver
from transport_fem.schemes.discrete import Discrete
from transport_fem.solvers.linear import LinearSolver, suited_to
from transport_fem.solvers.matrix import Matrix


class StageSystem:
    """(M N + K P) u = R + M forcing, with P = dC/ds and N from the step and the reactions.

    At a fixed node the row is u = the stored amount that is wanted, less the present one.
    """

    def __init__(self, discrete: Discrete, storage: Storage) -> None:
        self.storage, self._fixed = storage, discrete.fixed.nodes
        self.balance = Balance(discrete.equation, discrete.convective, discrete.ranges.allow)
        pattern, species = self.balance.pattern, range(discrete.species)
        # Before the other matrices are made, since making it takes much memory for a moment.
        bounded = discrete.problem.stabilisation == "bounded"
        self.repair = Repair(discrete.frame, pattern, self._fixed) if bounded else None
        held = storage.pure.total(
            (discrete.ranges.magnitude + discrete.ranges.scale * 1e-9)[:, None]
        )
        self.mass = Mass(discrete.equation, pattern, storage.shares, held)
        self.reactions = Reactions(storage, discrete.ranges.magnitude, discrete.comm)
        self.limiter = None
        if bounded and discrete.nodes.degree == 1:
            self.limiter = Limiter(
                discrete.equation, discrete.ranges, self.balance, self.mass, storage.shares
            )
        if self.balance.constant:
            pattern.release()
        blocks = [(a, b) for a in species for b in species if a == b or storage.competes]
        self._matrix = Matrix(pattern, discrete.species, blocks)
        # With settings of the user's own, a cheap solver that proves too weak is not replaced.
        settings = discrete.problem.solver
        lumped = self.mass.matrix is None and settings == Solver()
        self.solver = LinearSolver(self._matrix, settings, suited_to(self._matrix, lumped=lumped))
        self._unit = np.eye(discrete.species)[:, :, None]

    def slopes(self, C: Array) -> Array:
        """P, with the shape (species, species, nodes)."""
        if not self.storage.competes:
            return self._unit / self.storage.own_slopes(C)
        G = self.storage.slopes(C)
        if len(C) == 2:
            (a, b), (c, d) = G
            return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        return np.linalg.inv(G.transpose(2, 0, 1)).transpose(1, 2, 0)

    def factorise(self, K: Matrix, C: Array, P: Array, h: float) -> None:
        """Set the matrix, for h = gamma dt."""
        matrix, pattern, mass, reacts = self._matrix, K.pattern, self.mass, self.reactions.present
        N = self.reactions.linearise(C, P, h) if reacts else self._unit / h
        for values, (a, b) in zip(matrix.values, matrix.blocks, strict=True):
            slopes = pattern.with_neighbours(P[a, b])
            rates = pattern.with_neighbours(N[a, b]) if reacts and mass.matrix else N[a, b]
            for _, entries, _ in pattern.parts:
                columns, part = pattern.columns[entries], values[entries]
                np.multiply(K.values[a, entries], slopes.take(columns), out=part)
                if mass.matrix:
                    part += mass.matrix.values[a, entries] * (
                        rates.take(columns) if reacts else rates
                    )
            if not mass.matrix:
                values[pattern.diagonal] += mass.weights[a] * rates
            if self.limiter:
                self.limiter.add_diffusion(values, a, slopes)
        matrix.fix_rows(self._fixed)
        matrix.changed()

    def residual(self, t: float, C: Array) -> Array:
        """R(t, C), with the limiter's diffusion."""
        R = self.balance.residual(t, C)
        if self.limiter:
            self.limiter.subtract_diffusion(C, R)
        return R

    def residual_change(self, t: float, dC: Array) -> Array:
        """The derivative of R at the start of the step, in the direction dC."""
        change = -self.balance.matrix(t)(dC)
        if self.limiter:
            self.limiter.subtract_diffusion(dC, change)
        return change

    def solve(self, R: Array, y: Array, C: Array, carried: Array, wanted: Array | None) -> Array:
        """The increment of a stage at the state y. R is overwritten."""
        if self.reactions.present:
            R += self.mass(self.reactions.forcing(y, C, carried))
        else:
            R += self.mass(carried[0])
        if wanted is not None:
            R[:, self._fixed] = wanted - y[0][:, self._fixed]
        return self.reactions.completed(self.solver.solve(R))
