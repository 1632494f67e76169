"""The mass matrix on nodal stored amounts, and each material's share of a node."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.shares import Shares
from transport_fem.solvers.assembly import Pattern, Vector
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.matrix import Matrix


def _each_material(discrete: Discrete, integrand: Any, pattern: Pattern | None = None) -> Any:
    """Yields a vector, or a matrix on `pattern`, assembled over each material in turn."""
    materials: Any = discrete.layout.materials
    inside = fem.Function(discrete.layout.cell_space)
    form = inside * integrand * discrete.dx
    if pattern:
        assemble: Any = partial(pattern.assemble, compiled(form))
    else:
        assemble = Vector(form, discrete.nodes.space)
    for k in range(len(discrete.problem.materials)):
        inside.x.array[:] = materials.x.array == k
        yield assemble()


def shares_of(discrete: Discrete) -> Shares | None:
    """Each material's share of the mass at each node; None if there are no regions."""
    if not discrete.problem.regions:
        return None
    if discrete.lumpable:
        parts = _each_material(discrete, discrete.v)
    else:
        product = discrete.trial * discrete.v
        pattern = Pattern(compiled(product * discrete.dx))
        parts = (M[pattern.diagonal] for M in _each_material(discrete, product, pattern))
    return Shares.of(parts, discrete.nodes.count)


class Mass:
    """M, which is the diagonal `weights` unless there is a `matrix`.

    `weights` are its column sums, so their product with the stored amounts is the total mass.
    `held` is what each material stores at a typical concentration, as (species, materials).
    """

    def __init__(
        self, discrete: Discrete, pattern: Pattern, test: Any, shares: Shares | None, held: Array
    ) -> None:
        problem = discrete.problem
        discrete.check_lumping()
        volumes = Vector(discrete.v * discrete.dx, discrete.nodes.space)()
        self.weights = np.tile(volumes, (discrete.species, 1))
        self.matrix = None
        lumped = problem.space.lumped
        if lumped is None:
            lumped = discrete.lumpable and problem.stabilisation == "none"
        if lumped or problem.space.finite_volume:
            return
        self.matrix = Matrix(pattern, discrete.species)
        if shares is None or problem.stabilisation == "bounded":
            self.matrix.set(pattern.assemble(compiled(discrete.trial * test * discrete.dx)))
            return
        # At a node between materials each holds its own amount, a fixed multiple of their mean.
        mean = shares.mixed(held)
        self.weights[:] = 0.0
        matrices = _each_material(discrete, discrete.trial * test, pattern)
        for own, volume, M in zip(
            held.T, _each_material(discrete, discrete.v), matrices, strict=True
        ):
            multiple = own[:, None] / mean
            self.weights += volume * multiple
            for values, factor in zip(self.matrix.values, multiple, strict=True):
                values += M * pattern.by_column(factor)
        self.matrix.changed()

    def __call__(self, amounts: Array) -> Array:
        """The product with nodal amounts."""
        return self.weights * amounts if self.matrix is None else self.matrix(amounts)
