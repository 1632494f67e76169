"""Reading the Resolution that a problem states, and writing another one into it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from transport_fem.base.errors import located
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import Grid, RectilinearGrid
from transport_fem.models.equations import Sorption
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import SITE_FIELDS, Resolution
from transport_fem.models.settings import Output
from transport_fem.models.site import SiteMesh
from transport_fem.models.stagnant import Particles

_OWN_MODEL = ".set.model"


def resolution_of(problem: Problem) -> Resolution:
    """The resolution that a problem states, with None for what it leaves out."""
    return Resolution(
        **_mesh_fields(problem.mesh),
        space=problem.space,
        particle_nodes={table: particles.nodes for table, particles in _particles(problem).items()},
        tolerance=problem.time.tolerance,
        step=problem.time.step,
    )


def grid_of(problem: Problem) -> Grid:
    """The mesh of a problem that is known to be on a grid."""
    assert isinstance(problem.mesh, Grid)
    return problem.mesh


def with_resolution(
    problem: Problem, resolution: Resolution, output: Output | None = None
) -> Problem:
    """The problem at another resolution, and with another `output` if that is given.

    A part that does not change stays the same object, so a mesh that is built is not built again.
    """
    changes: dict[str, Any] = {}
    if (mesh := mesh_at(problem.mesh, resolution)) is not problem.mesh:
        changes["mesh"] = mesh
    if resolution.space != problem.space:
        changes["space"] = resolution.space
    if (resolution.tolerance, resolution.step) != (problem.time.tolerance, problem.time.step):
        with located("time."):
            changes["time"] = replace(
                problem.time, tolerance=resolution.tolerance, step=resolution.step
            )
    regions = dict(problem.regions)
    for table, particles in _particles(problem).items():
        nodes = resolution.particle_nodes.get(table, particles.nodes)
        if nodes == particles.nodes:
            continue
        change: dict[str, Any] = {"particles": replace(particles, nodes=nodes)}
        if table == "model":
            changes["model"] = replace(problem.model, **change)
        elif table.startswith("part."):
            name = table.removeprefix("part.").removesuffix(_OWN_MODEL)
            parts = dict(changes.get("sheet_parts") or problem.sheet_parts or {})
            parts[name] = replace(
                parts[name], set=parts[name].set | {"model.particles": change["particles"]}
            )
            changes["sheet_parts"] = parts
        else:
            name = table.removeprefix("region.")
            regions[name] = replace(regions[name], **change)
            changes["regions"] = regions
    if output is not None and output is not problem.output:
        changes["output"] = output
    return replace(problem, **changes) if changes else problem


def _particles(problem: Problem) -> dict[str, Particles]:
    """The particles that are not well mixed, by the table that states them."""
    stated = {f"region.{name}": region.particles for name, region in problem.regions.items()}
    if isinstance(problem.model, Sorption):
        stated = {"model": problem.model.particles} | stated
    for name, column in problem.sheet.columns.items() if problem.sheet else ():
        stated[f"part.{name}{_OWN_MODEL}"] = (column.set or {}).get("model.particles")
    return {
        table: particles
        for table, particles in stated.items()
        if isinstance(particles, Particles) and particles.points > 1
    }


def _mesh_fields(mesh: object) -> dict[str, Any]:
    """The fields of a Resolution that a mesh states."""
    if isinstance(mesh, Grid):
        cells = None if mesh.cells is None else mesh.along_axes("cells")
        return {"cells": cells, "focus": mesh.focus, "breaks": mesh.breaks, "widths": mesh.widths}
    if isinstance(mesh, RectilinearGrid):
        return {"lines": mesh.coordinates}
    if isinstance(mesh, MeshFile):
        return {"refinements": mesh.refinements}
    if isinstance(mesh, SiteMesh):
        return {name: getattr(mesh, name) for name in SITE_FIELDS}
    return {}


def mesh_at(mesh: Any, resolution: Resolution) -> Any:
    """A problem's mesh at a resolution. Only a grid, a mesh file and a site can change."""
    stated = _mesh_fields(mesh)
    wanted = {name: getattr(resolution, name) for name in stated}
    if isinstance(mesh, Grid | RectilinearGrid) and resolution.lines not in (
        None,
        stated.get("lines"),
    ):
        return RectilinearGrid(resolution.lines, mesh.cell_type, mesh.axisymmetric, mesh.thickness)
    if isinstance(mesh, Grid | MeshFile | SiteMesh) and wanted != stated:
        with located("mesh."):
            return replace(mesh, **wanted)
    return mesh
