"""The mass matrix on nodal stored amounts, and each material's share of a node."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.discretisation.equation import Equation
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.discretisation.mixture import Mixture
from transport_fem.discretisation.shares import Shares
from transport_fem.solvers.assembly import Pattern, Vector
from transport_fem.solvers.binding import BlankFunction, Compiled
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.matrix import Matrix


@shared
def _volumes(frame: Frame) -> Array:
    return Vector(frame.v * frame.dx, frame.nodes.space)()


@shared
def _forms(frame: Frame, trial: bool, streamlined: bool, of_material: bool) -> list[Compiled]:
    """(C, v), or without a `trial` function (1, v), over the mesh or over the blank "inside".

    There is one for all species, unless their streamline terms differ.
    """
    streamlined &= frame.outline.stabilisation == "supg"
    factor = frame.trial if trial else 1
    if of_material:
        factor = BlankFunction(frame.layout.cell_space, "inside") * factor
    tests = map(frame.test, frame.spreading()) if streamlined else [frame.v]
    return [compiled(factor * test * frame.dx) for test in tests]


def _each_material(
    frame: Frame, mixture: Mixture | None, form: Compiled, pattern: Pattern | None = None
) -> Iterator[Array]:
    """A vector, or a matrix on `pattern`, assembled over each material in turn: those of a
    `mixture`, or else the problem's own."""
    inside = fem.Function(frame.layout.cell_space)
    form = form.given({"inside": inside})
    assemble = partial(pattern.assemble, form) if pattern else Vector(form, frame.nodes.space)
    index = frame.layout.material_of_cells()
    own = (index == k for k in range(1 + len(frame.outline.regions)))
    for share in mixture.insides() if mixture else own:
        inside.x.array[:] = share
        yield assemble()


def _volumes_by_material(frame: Frame, mixture: Mixture | None) -> Iterator[Array]:
    (form,) = _forms(frame, trial=False, streamlined=False, of_material=True)
    return _each_material(frame, mixture, form)


def nodal_sums(frame: Frame, by_cell: Array) -> Array:
    """The integral of each node's basis function times a value in each cell."""
    (form,) = _forms(frame, trial=False, streamlined=False, of_material=True)
    return Vector(form.given({"inside": frame.layout.cell_function(by_cell)}), frame.nodes.space)()


def shares_of(frame: Frame, mixture: Mixture) -> Shares | None:
    """Each material's share of the mass at each node; None if there is only one."""
    if mixture.mapped:
        return _shares(frame, mixture)
    return _shares_once(frame, None) if frame.outline.regions else None


def _shares(frame: Frame, mixture: Mixture | None) -> Shares:
    if frame.lumpable:
        return Shares.of(_volumes_by_material(frame, mixture), frame.nodes.count, frame.comm)
    (form,) = _forms(frame, trial=True, streamlined=False, of_material=True)
    pattern = Pattern(form)
    parts = (M[pattern.diagonal] for M in _each_material(frame, mixture, form, pattern))
    return Shares.of(parts, frame.nodes.count, frame.comm)


_shares_once = shared(_shares)


class Mass:
    """M, which is the diagonal `weights` unless there is a `matrix`.

    `weights` are its column sums, so their product with the stored amounts is the total mass.
    `held` is what each material stores at a typical concentration, as (species, materials).
    """

    def __init__(
        self,
        equation: Equation,
        pattern: Pattern,
        mixture: Mixture,
        shares: Shares | None,
        held: Array,
    ) -> None:
        frame, outline = equation.frame, equation.frame.outline
        self.weights = np.tile(_volumes(frame), (outline.species, 1))
        self.matrix = None
        lumped = outline.space.lumped
        if lumped is None:
            limited = outline.stabilisation == "bounded" and frame.nodes.degree == 1
            lumped = frame.lumpable and outline.stabilisation != "supg" and not limited
        if lumped or outline.space.finite_volume:
            return
        self.matrix = Matrix(pattern, outline.species)
        whole = shares is None or outline.stabilisation == "bounded"
        forms = _forms(frame, trial=True, streamlined=True, of_material=not whole)
        # At a node between materials each holds its own amount, a fixed multiple of their mean.
        mean = held if shares is None or whole else shares.mixed(held)
        for k, form in enumerate(
            equation.filled(form, equation.instant(paced=False)) for form in forms
        ):
            species = slice(k, None, len(forms))
            if whole:
                self.matrix.values[species] = pattern.assemble(form)
                continue
            self.weights[species] = 0.0
            parts = (
                _volumes_by_material(frame, mixture),
                _each_material(frame, mixture, form, pattern),
            )
            for own, volume, M in zip(held.T, *parts, strict=True):
                multiple = (own[:, None] / mean)[species]
                self.weights[species] += volume * multiple
                for values, factor in zip(self.matrix.values[species], multiple, strict=True):
                    values += M * pattern.by_column(factor)
        self.matrix.changed()

    def __call__(self, amounts: Array) -> Array:
        """The product with nodal amounts."""
        return self.weights * amounts if self.matrix is None else self.matrix(amounts)
