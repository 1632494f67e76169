"""A resolution that comes from an earlier run: that of a Result to go on from, or a checkpoint."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from transport_fem.base.errors import InputError
from transport_fem.fem.state import State
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import Grid, Lines
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.schemes.support import ignored_keys
from transport_fem.simulation.resolution.grading import graded
from transport_fem.simulation.resolution.knobs import particle_nodes

_OF_MESH = ("cells", "focus", "breaks", "refinements")


def settings_of(problem: Problem) -> dict[str, Any]:
    """What a search for a resolution may set, by dotted key, in values that JSON can hold."""
    settings: dict[str, Any] = {
        "space.degree": problem.space.degree,
        "space.stabilisation": problem.space.stabilisation,
        "time.tolerance": problem.time.tolerance,
        "output.samples": problem.output.samples,
        **particle_nodes(problem),
    }
    if isinstance(problem.mesh, Grid | MeshFile):
        for name in _OF_MESH:
            if (value := getattr(problem.mesh, name, None)) is not None:
                settings[f"mesh.{name}"] = dict(value) if isinstance(value, Mapping) else value
    return settings


def with_settings(problem: Problem, settings: Mapping[str, Any]) -> Problem:
    """A problem whose resolution is open, with an earlier run's where that is open."""
    own, space = particle_nodes(problem), problem.space
    new = {key: value for key, value in settings.items() if key in own}
    for name in _OF_MESH:
        if f"mesh.{name}" in settings and hasattr(problem.mesh, name):
            new[f"mesh.{name}"] = settings[f"mesh.{name}"]
    if isinstance(problem.mesh, Grid) and not new.get("mesh.cells"):
        raise InputError(
            "mesh.cells is left out, and the earlier run does not tell them. Give them."
        )
    new["space.degree"] = space.degree or settings["space.degree"]
    if problem.time.scheme == "conservative":
        new["space.stabilisation"] = space.stabilisation or settings["space.stabilisation"]
    if not problem.time.step:
        tolerances = filter(None, [problem.time.tolerance, settings["time.tolerance"]])
        new["time.tolerance"] = min(tolerances, default=None)
    if not problem.output.samples_given and "output.samples" in settings:
        new["output.samples"] = settings["output.samples"]
    problem = changed(problem, new)
    return changed(problem, dict.fromkeys(ignored_keys(problem).keys() & new))


def resolution_of(problem: Problem) -> dict[str, Any]:
    """The entries of a State that tell it. A description is copied, to leave its meshes behind."""
    mesh = replace(problem.mesh) if type(problem.mesh) in (Grid, Lines, MeshFile) else None
    return {"mesh": mesh, "space": problem.space, "settings": settings_of(problem)}


def at_resolution_of(problem: Problem, state: State) -> Problem:
    """A problem on the mesh, the space and the particles' nodes of a state."""
    nodes = {key: state.settings[key] for key in particle_nodes(problem).keys() & state.settings}
    space = state.space
    if problem.time.scheme != "conservative" and space.stabilisation == "bounded":
        space = replace(space, stabilisation=None)
    mesh = problem.mesh if state.mesh is None else state.mesh
    return changed(problem, nodes | {"mesh": mesh, "space": space})


def inherit_resolution(problem: Problem) -> Problem:
    """A problem with what it leaves open taken from the Result that it starts from. If there is
    none, the cells that it gives are graded towards its wells."""
    if not isinstance(state := problem.model.initial, State):
        return graded(problem)
    settings = {key: value for key, value in state.settings.items() if key != "output.samples"}
    if isinstance(problem.mesh, Grid) and problem.mesh.cells is None:
        return with_settings(problem, settings)
    new = {
        key: settings[key]
        for key, count in particle_nodes(problem).items()
        if settings.get(key, count) != count and _is_open(problem, key)
    }
    if state.degree > 1 and not (problem.space.degree or problem.space.finite_volume):
        new["space.degree"] = state.degree
        if problem.time.scheme == "conservative" and not problem.space.stabilisation:
            new["space.stabilisation"] = settings["space.stabilisation"]
    return spaced_as(changed(problem, new) if new else problem, settings)


def spaced_as(problem: Problem, settings: Mapping[str, Any]) -> Problem:
    """A problem that gives only its cells, with the grading that an earlier run's wells have given
    the same cells."""
    grid = problem.mesh
    if type(grid) is not Grid or grid.focus is not None or "mesh.focus" not in settings:
        return problem
    spaced = replace(grid, cells=settings["mesh.cells"], focus=settings["mesh.focus"])
    if spaced.along_axes("cells") != grid.along_axes("cells"):
        return problem
    return replace(problem, mesh=replace(spaced, breaks=settings.get("mesh.breaks")))


def _is_open(problem: Problem, key: str) -> bool:
    name = key.removeprefix("region.").removesuffix(".particles.nodes")
    part: Any = problem.regions[name] if key.startswith("region.") else problem.model
    return part.particles.nodes is None
