"""The columns, mixers and dispersive tubes of a flow sheet, each discretised by itself.

At a flow rate Q, each obeys  M dy/dt + (K_0 + Q K_1) C = Q C_in e_1 + source + M r(y),  where e_1
is its first node. What it lets out is Q times the C of its last node. A column's matrices are
assembled from the forms of `forms/transport.py`. Passed backwards, it has the transpose of K_1.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.errors import InputError
from transport_fem.base.species import each_species
from transport_fem.chemistry.checks import check_implicit
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.fem.discretisation import discretise
from transport_fem.fem.mass import nodal_volumes, shares_of
from transport_fem.fem.shares import NodalMaterialShares
from transport_fem.fem.solvers.binding import CompiledForm, number
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.transport_operator import operator_forms
from transport_fem.models.equations import Model
from transport_fem.models.problem import Problem
from transport_fem.models.values import is_zero
from transport_fem.process.vessel import MixerOrTubeMatrices
from transport_fem.schemes.bounds.mass_redistribution import nodal_overlaps
from transport_fem.schemes.discrete import DiscreteProblem, discrete_problem


@dataclass(frozen=True, eq=False)
class NodalElement:
    """A part whose contents are values at nodes. Those count from its inlet to its outlet."""

    positions: Array
    """Where the nodes lie, from 0 to 1. Each cell has `degree` + 1 of them."""
    degree: int
    volumes: Array
    """The diagonal of M."""
    rows: Indices
    columns: Indices
    at_rest: Array
    per_flow: Array
    """The entries of K_0 and of K_1 in those `rows` and `columns`, as (species, entries)."""
    overlaps: Array
    """For each entry, the volume that its two nodes share, to scale."""
    materials: list[Model]
    shares: NodalMaterialShares
    initial: Array
    initial_sorbed: list[Array | None]
    source: Array
    discrete: DiscreteProblem | None = None
    """A column's own problem."""
    order: Any = None
    """The number of each node in that problem."""


def column_element(problem: Problem, held_forms: LastRunFormCache | None) -> NodalElement:
    """A column on one rank, from its own problem at a stated resolution."""
    normalised = problem.normalised
    discrete = discrete_problem(
        discretise(normalised, MPI.COMM_SELF, held_forms), normalised.numerics
    )
    context, mixture, ranges = discrete.context, discrete.discretisation.mixture, discrete.ranges
    check_implicit(discrete.parameters.materials, ranges.low, ranges.magnitude)
    assert problem.column and problem.process
    x, scale = context.nodes.points[:, 0], problem.volume_scale
    order = np.argsort(x if problem.column.ends[0] == "left" else -x)
    place = np.argsort(order)

    forms, pattern, _ = operator_forms(context, False)
    equation, shape = discrete.equation, (len(problem.model.names), len(pattern.columns))

    level = equation.time_level()

    def matrix_at(pace: float) -> Array:
        filled = (equation.filled(form, level, {("", "pace"): number(pace)}) for form in forms)
        by_species = [pattern.assemble(form).copy() for form in filled]
        return scale * np.broadcast_to(by_species, shape)

    at_rest = matrix_at(0.0)
    shares = shares_of(context, mixture) or _of_one_material(len(x))
    return NodalElement(
        positions=abs(x[order] - x[order[0]]) / np.ptp(x),
        degree=context.nodes.degree,
        volumes=scale * nodal_volumes(context)[order],
        rows=place[pattern.rows()],
        columns=place[pattern.columns],
        at_rest=at_rest,
        per_flow=(matrix_at(1.0) - at_rest) / problem.process.fastest,
        overlaps=nodal_overlaps(context, pattern),
        materials=mixture.materials,
        shares=NodalMaterialShares(shares.materials[:, order], shares.fractions[:, order]),
        initial=discrete.initial[:, order],
        initial_sorbed=[q if q is None else q[:, order] for q in discrete.chemistry.initial_sorbed],
        source=scale * _source(discrete)[:, order],
        discrete=discrete,
        order=order,
    )


def vessel_element(matrices: MixerOrTubeMatrices, water: Model, C: Array) -> NodalElement:
    """A mixer, or a tube with dispersion, that is filled with `water` at the concentrations C."""
    count, degree = len(matrices.M), matrices.degree
    band, columns = np.nonzero((matrices.A != 0) | (matrices.B != 0))
    rows, shape = columns + band - degree, (len(C), len(columns))
    return NodalElement(
        positions=matrices.positions,
        degree=degree,
        volumes=matrices.M,
        rows=rows,
        columns=columns,
        at_rest=np.broadcast_to(matrices.B[band, columns], shape),
        per_flow=np.broadcast_to(matrices.A[band, columns], shape),
        overlaps=np.minimum(matrices.M[rows], matrices.M[columns]) / matrices.M.max(),
        materials=[water],
        shares=_of_one_material(count),
        initial=np.tile(C[:, None], count),
        initial_sorbed=[None],
        source=np.zeros((len(C), count)),
    )


def _of_one_material(count: int) -> NodalMaterialShares:
    return NodalMaterialShares(np.zeros((1, count), dtype=np.intp), np.ones((1, count)))


@cached_per_model
def _source_forms(context: FormContext) -> list[list[CompiledForm]]:
    """For each species, the load of its source, and that of the source's negative part."""
    terms = [context.terms(species=k) for k in range(context.specification.species_count)]
    return [
        [compile_form(f * context.v * at.dx) for f in (at.f, ufl.min_value(at.f, 0))]
        for at in terms
    ]


def _source(discrete: DiscreteProblem) -> Array:
    materials, equation = discrete.parameters.materials, discrete.equation
    if is_zero([each_species(material.source, materials.species, 0.0) for material in materials]):
        return np.zeros_like(discrete.initial)
    level = equation.time_level()
    loads = np.array(
        [
            [equation.nodal(form, level)() for form in forms]
            for forms in _source_forms(discrete.context)
        ]
    )
    if loads[:, 1].any():
        raise InputError(
            "A source below 0 does not go with a flow sheet. Remove solute by model.decay or by a "
            "reaction instead."
        )
    return loads[:, 0]
