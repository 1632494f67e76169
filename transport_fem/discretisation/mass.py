"""The mass matrix on nodal stored amounts, and each material's share of a node."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.arrays import Array
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.storage import Storage
from transport_fem.solvers.assembly import Pattern, Vector
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.matrix import Matrix


def _each_material(discrete: Discrete, integrand: Any, assembler: Any) -> Any:
    """Yields what `assembler(form)` assembles over each material in turn."""
    switches = [discrete.make.number() for _ in discrete.problem.materials]
    assemble = assembler(discrete.layout.by_material(switches) * integrand * discrete.dx)
    for on in switches:
        for switch in switches:
            switch.value = switch is on
        yield assemble()


def _volumes(discrete: Discrete) -> Array:
    """The integral of each basis function over each material."""
    parts = _each_material(discrete, discrete.v, lambda form: Vector(form, discrete.nodes.space))
    return np.array([part.copy() for part in parts])


def _matrices(discrete: Discrete, pattern: Pattern, test: Any) -> Any:
    def assembler(form: Any) -> Any:
        ready = compiled(form)
        return lambda: pattern.assemble(ready)

    return _each_material(discrete, discrete.trial * test, assembler)


def nodal_storage(discrete: Discrete) -> Storage:
    """The storage at the nodes. Between materials it is their mean, weighted by mass."""
    if not discrete.problem.regions:
        return Storage(discrete.problem)
    if discrete.lumpable:
        parts = _volumes(discrete)
    else:
        pattern = Pattern(compiled(discrete.trial * discrete.v * discrete.dx))
        parts = np.array([M[pattern.diagonal] for M in _matrices(discrete, pattern, discrete.v)])
    return Storage(discrete.problem, parts / parts.sum(axis=0))


class Mass:
    """M, which is the diagonal `weights` unless there is a `matrix`.

    `weights` are its column sums, so their product with the stored amounts is the total mass.
    """

    def __init__(self, discrete: Discrete, pattern: Pattern, storage: Storage, test: Any) -> None:
        problem = discrete.problem
        discrete.check_lumping()
        volumes = _volumes(discrete)
        self.weights = np.repeat(volumes.sum(axis=0, keepdims=True), discrete.species, axis=0)
        self.matrix = None
        lumped = problem.space.lumped
        if lumped is None:
            lumped = discrete.lumpable and problem.stabilisation == "none"
        if lumped or problem.space.finite_volume:
            return
        self.matrix = Matrix(pattern, discrete.species)
        # At a node between materials each holds its own amount, a fixed multiple of their mean.
        multiples = np.ones((len(volumes), *self.weights.shape))
        if storage.shares is not None and problem.stabilisation != "bounded":
            C = (discrete.ranges.magnitude + discrete.ranges.scale * 1e-9)[:, None]
            pure = [Storage(problem, share[:, None]).total(C) for share in np.eye(len(volumes))]
            multiples = np.array(pure) / storage.mixed(pure)
            self.weights = (volumes[:, None] * multiples).sum(axis=0)
        for multiple, M in zip(multiples, _matrices(discrete, pattern, test), strict=True):
            for values, factor in zip(self.matrix.values, multiple, strict=True):
                values += M if storage.shares is None else M * pattern.by_column(factor)
        self.matrix.changed()

    def __call__(self, amounts: Array) -> Array:
        """The product with nodal amounts."""
        return self.weights * amounts if self.matrix is None else self.matrix(amounts)
