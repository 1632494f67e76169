"""The names and the writers of a run's maps."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from urllib.parse import quote

from transport_fem.base.errors import InputError
from transport_fem.models.maps import limits_by_species
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.result_folder import Writers, on_first_rank
from transport_fem.outputs.maps.geojson import write_outline
from transport_fem.outputs.maps.geotiff import PixelGrid, coordinate_system
from transport_fem.report.labels import UnitLabels
from transport_fem.results.result_data import ResultData


def check_maps(problem: Problem) -> None:
    """Refuse the maps of a problem if they could not be written."""
    if not (times := problem.output.maps):
        return
    if max(times) > (end := problem.time.end) * (1 + 1e-9):
        raise InputError(
            f"output.maps holds {max(times):.10g}, but the run ends at t = {end:.10g}. Remove that "
            "time, or give a later end."
        )
    coordinate_system(problem.output.crs)


def map_names(problem: Problem) -> list[str]:
    """The files of all the maps that a problem asks for."""
    return [name for name, _, _ in _map_files(problem)]


def map_writers(result: ResultData) -> Writers:
    """The writers of the maps whose times a run has reached."""
    problem, plan = result.problem, result.details.plan
    if not (plan and plan.history.maps):
        return {}
    pixel_grid, labels = (
        cache(partial(PixelGrid, plan.mesh)),
        UnitLabels(problem.units, plan.species),
    )

    def write(species: str, t: float, path: Path) -> None:
        (values, is_wet), crs = plan.history.maps[t], coordinate_system(problem.output.crs)
        values = values[plan.species.index(species)]
        if path.suffix == ".tif":
            grid, unit = pixel_grid(), labels.unit("concentration", [species])
            grid.write(path, grid.sample(values, is_wet), crs, species, unit, t)
        else:
            properties = {"species": species, "limit": plan.limits[species], "t": float(t)}
            write_outline(path, plan.mesh, values, is_wet, crs, properties)

    writers: Writers = {
        name: partial(write, species, t)
        for name, species, t in _map_files(problem)
        if t in plan.history.maps
    }
    return on_first_rank(result.details.final.group.comm, writers)


def _map_files(problem: Problem) -> Iterator[tuple[str, str, float]]:
    """The name of each file, with its species and its time."""
    for t in sorted(set(problem.output.maps or ())):
        limits = limits_by_species(problem.output, problem.model.names)
        for species in problem.model.names:
            stem = f"map-{quote(species, safe='')}-{t:.12g}"
            yield f"{stem}.tif", species, t
            if species in limits:
                yield f"{stem}.geojson", species, t
