"""A run's field at several times, under the slider of its page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.thinning_grid import shown_nodes
from transport_fem.report.charts import Chart, FieldMap, PointMarker
from transport_fem.report.page.parts import PagePart, Paragraph, TimeSlider
from transport_fem.report.run.field import field_maps, profile_chart, time_text
from transport_fem.report.run.map_mesh import (
    FieldToPlotInterpolator,
    map_interpolator,
    plan_interpolator,
)
from transport_fem.report.run.overlays import gather_flow
from transport_fem.results.result_data import ResultData
from transport_fem.results.snapshots import LocalSnapshots, Snapshots, evenly_spaced_indices

# These bound the size of a page. A map's value takes under three letters.
_MOST_PROFILES, _MOST_MAP_VALUES, _FEWEST_TIMES = 300, 2_400_000, 4


class FieldHistory(NamedTuple):
    """A run's field at all the times that were kept, gathered on rank 0."""

    final: Snapshots
    earlier: Snapshots | None
    interpolator: FieldToPlotInterpolator | None
    """The surface that the map is drawn on. None in 1D."""
    flow: Array | None
    """What `gather_flow` gives."""

    def snapshots(self) -> Snapshots:
        """The earlier snapshots and then the final one, all at the points of the final one."""
        final, earlier = self.final, self.earlier
        if not earlier:
            return final
        is_before = earlier.times < final.times[0]
        values = np.concatenate([earlier.at(final.points)[is_before], final.values])
        return Snapshots(np.append(earlier.times[is_before], final.times), final.points, values)


def gather_history(result: ResultData) -> FieldHistory | None:
    """The history of the field on rank 0, and None elsewhere. Collective."""
    comm, local_snapshots = result.details.field.group.comm, result.details.local_snapshots
    earlier, flow = local_snapshots.gathered(comm) if local_snapshots else None, gather_flow(result)
    if plan := result.details.plan:
        if comm.rank:
            return None
        shown = plan.mesh.shown_nodes
        points, values = plan.mesh.world_points[shown], plan.final.values[:, shown]
        on_plan = Snapshots(np.array([result.time_reached]), points, values[None])
        return FieldHistory(on_plan, earlier, plan_interpolator(plan.mesh), flow)
    nodes = result.details.field.nodes
    if (dofs := shown_nodes(nodes)) is None:
        dofs = np.arange(nodes.count)
    values = np.array([function.x.array[dofs] for function in result.functions])
    final = LocalSnapshots(nodes.points[dofs], [(result.time_reached, values)]).gathered(comm)
    interpolator = map_interpolator(nodes) if nodes.points.shape[1] > 1 else None
    return FieldHistory(final, earlier, interpolator, flow) if final else None


def slider_parts(
    result: ResultData, history: FieldHistory, is_final_judged: bool
) -> list[PagePart]:
    """The slider with its charts, and a remark on whatever had to be left out.

    `is_final_judged` says that the error estimate is a share of the final field, however faded.
    """
    (times, points, values), interpolator = history.snapshots(), history.interpolator
    species_count, room = len(result.species), _MOST_PROFILES
    if interpolator:
        room = _MOST_MAP_VALUES // len(interpolator.mesh.points)
        species_count = min(species_count, room // _FEWEST_TIMES)
    kept = evenly_spaced_indices(len(times), max(room // species_count, _FEWEST_TIMES))
    times, values = times[kept], values[kept, :species_count]
    frame, noise_basis = _opening_frame(values), values[-1:] if is_final_judged else values
    charts: Sequence[Chart | FieldMap]
    if interpolator:
        mesh, on_mesh = interpolator.mesh, interpolator.values(Snapshots(times, points, values))
        probe_points = enumerate(mesh.in_plane(result.probe_points), 1)
        probes = [PointMarker(f"probe {k}", *point) for k, point in probe_points]
        maps = field_maps(result, mesh, on_mesh, noise_basis, history.flow, frame)
        charts = [field._replace(markers=[*field.markers, *probes]) for field in maps]
    else:
        charts = [profile_chart(result, points[:, 0], values, noise_basis)]
    remarks = []
    if interpolator and interpolator.is_thinned:
        remarks.append("The mesh is finer than these maps. For every node, set output.fields.")
    if species_count < len(result.species):
        remarks.append(f"There is room for the first {species_count} species only.")
    slider = TimeSlider([time_text(result, t) for t in times], frame, charts)
    return [slider, *map(Paragraph, remarks)]


def _opening_frame(values: Array) -> int:
    """The last frame, unless the field is far flatter by then than it has been."""
    low, span = values.min(axis=(0, 2))[:, None], np.ptp(values, axis=(0, 2))[:, None]
    spreads = ((values - low) / np.where(span > 0, span, 1.0)).std(axis=2).sum(axis=1)
    return len(values) - 1 if spreads[-1] >= 0.5 * spreads.max() else int(spreads.argmax())
