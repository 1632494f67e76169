"""The mass matrix on nodal stored amounts, and each material's share of a node."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.material_levels import RasterMaterialClasses
from transport_fem.fem.shares import NodalMaterialShares
from transport_fem.fem.solvers.assembly import SparsityPattern, VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.matrix import BlockMatrix


@cached_per_model
def nodal_volumes(context: FormContext) -> Array:
    """The integral of each owned node's basis function."""
    return VectorAssembler(context.v * context.dx, context.nodes.space)()


@cached_per_model
def _forms(
    context: FormContext, trial: bool, streamlined: bool, of_material: bool
) -> list[CompiledForm]:
    """(C, v), or without a `trial` function (1, v), over the mesh or over the placeholder "inside".

    There is one for all species, unless their streamline terms differ.
    """
    streamlined &= context.signature.stabilisation == "supg"
    factor = context.trial if trial else 1
    if of_material:
        factor = PlaceholderFunction(context.layout.cell_space, "inside") * factor
    tests = map(context.test, context.spreading()) if streamlined else [context.v]
    return [compile_form(factor * test * context.dx) for test in tests]


def _each_material(
    context: FormContext,
    mixture: RasterMaterialClasses | None,
    form: CompiledForm,
    pattern: SparsityPattern | None = None,
    ratios: Array | None = None,
) -> Iterator[Array]:
    """A vector, or a matrix on `pattern`, assembled over each material in turn: those of a
    `mixture`, or else the problem's own. Each cell counts by any `ratios`."""
    inside = fem.Function(context.layout.cell_space)
    form = form.given({"inside": inside})
    assemble = (
        partial(pattern.assemble, form) if pattern else VectorAssembler(form, context.nodes.space)
    )
    index = context.layout.material_of_cells()
    of_regions = (index == k for k in range(1 + len(context.signature.regions)))
    for share in mixture.insides() if mixture else of_regions:
        inside.x.array[:] = share if ratios is None else share * ratios
        yield assemble()


def _volumes_by_material(
    context: FormContext, mixture: RasterMaterialClasses | None, ratios: Array | None = None
) -> Iterator[Array]:
    (form,) = _forms(context, trial=False, streamlined=False, of_material=True)
    return _each_material(context, mixture, form, ratios=ratios)


def nodal_sums(context: FormContext, by_cell: Array) -> Array:
    """The integral of each node's basis function times a value in each cell."""
    (form,) = _forms(context, trial=False, streamlined=False, of_material=True)
    return VectorAssembler(
        form.given({"inside": context.layout.cell_function(by_cell)}), context.nodes.space
    )()


def shares_of(context: FormContext, mixture: RasterMaterialClasses) -> NodalMaterialShares | None:
    """Each material's share of the mass at each node; None if there is only one."""
    if mixture.mapped:
        return _shares(context, mixture)
    return _shares_once(context, None) if context.signature.regions else None


def _shares(context: FormContext, mixture: RasterMaterialClasses | None) -> NodalMaterialShares:
    if context.lumpable:
        return NodalMaterialShares.of(
            _volumes_by_material(context, mixture), context.nodes.count, context.comm
        )
    (form,) = _forms(context, trial=True, streamlined=False, of_material=True)
    pattern = SparsityPattern(form)
    parts = (M[pattern.diagonal] for M in _each_material(context, mixture, form, pattern))
    return NodalMaterialShares.of(parts, context.nodes.count, context.comm)


_shares_once = cached_per_model(_shares)


class MassMatrix:
    """The mass matrix M, which is the diagonal `weights` unless there is a `matrix`.

    `weights` are its column sums, so their product with the stored amounts is the total mass.
    """

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self.matrix: BlockMatrix | None = None

    def __call__(self, amounts: Array) -> Array:
        """The product with nodal amounts."""
        return self.weights * amounts if self.matrix is None else self.matrix(amounts)


class AssembledMassMatrix(MassMatrix):
    """The mass matrix of a mesh. `held` is what each material stores at a typical concentration,
    as (species, materials)."""

    def __init__(
        self,
        equation: FormsWithValues,
        pattern: SparsityPattern,
        mixture: RasterMaterialClasses,
        shares: NodalMaterialShares | None,
        held: Array,
    ) -> None:
        context, signature = equation.context, equation.context.signature
        species_count = context.specification.species_count
        super().__init__(np.tile(nodal_volumes(context), (species_count, 1)))
        self._equation, self._mixture, self._shares, self._held = equation, mixture, shares, held
        self._pattern = pattern
        lumped = signature.space.lumped
        if lumped is None:
            limited = signature.stabilisation == "bounded" and context.nodes.degree == 1
            lumped = context.lumpable and signature.stabilisation != "supg" and not limited
        if not (lumped or signature.space.finite_volume):
            self.matrix = BlockMatrix(pattern, species_count)
            self._assemble(self.matrix, None)

    def rescale(self, ratios: Array) -> None:
        """Assemble the mass in place, for cells with these `ratios` times their own volumes."""
        self.weights[:] = nodal_sums(self._equation.context, ratios)
        if self.matrix:
            self._assemble(self.matrix, ratios)

    def _assemble(self, matrix: BlockMatrix, ratios: Array | None) -> None:
        equation, shares, held, mixture = self._equation, self._shares, self._held, self._mixture
        context, pattern = equation.context, self._pattern
        whole = shares is None or context.signature.stabilisation == "bounded"
        is_weighted = not whole or ratios is not None
        forms = _forms(context, trial=True, streamlined=True, of_material=is_weighted)
        # At a node between materials each holds its own amount, a fixed multiple of their mean.
        mean = held if shares is None or whole else shares.mixed(held)
        for k, form in enumerate(
            equation.filled(form, equation.time_level(has_flow_schedule=False)) for form in forms
        ):
            species = slice(k, None, len(forms))
            if whole:
                weight: Any = (
                    {} if ratios is None else {"inside": context.layout.cell_function(ratios)}
                )
                matrix.values[species] = pattern.assemble(form.given(weight))
                continue
            self.weights[species] = matrix.values[species] = 0.0
            parts = (
                _volumes_by_material(context, mixture, ratios),
                _each_material(context, mixture, form, pattern, ratios),
            )
            for amount, volume, M in zip(held.T, *parts, strict=True):
                multiple = (amount[:, None] / mean)[species]
                self.weights[species] += volume * multiple
                for values, factor in zip(matrix.values[species], multiple, strict=True):
                    values += M * pattern.by_column(factor)
        matrix.changed()
