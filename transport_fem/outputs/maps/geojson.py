"""The outline of a field of the plan view at a limit, as GeoJSON."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.base.writing import write_file
from transport_fem.fem.plan.mesh import PlanMesh
from transport_fem.fem.plan.outline import polygons_above, ring_area


def write_outline(
    path: Path, mesh: PlanMesh, values: Array, is_wet: Any, crs: Any, properties: dict[str, Any]
) -> None:
    """Write a polygon for each part of the region above the `limit` in some properties. Each
    has those properties, and its own area."""
    limit = properties["limit"]
    features = [
        {
            "type": "Feature",
            "properties": properties | {"area": sum(map(ring_area, rings))},
            "geometry": {
                "type": "Polygon",
                "coordinates": [(ring + mesh.origin).tolist() for ring in rings],
            },
        }
        for rings in polygons_above(*mesh.triangles_above(values, is_wet, limit), limit)
    ]
    content: dict[str, Any] = {"type": "FeatureCollection"}
    if crs:
        # RFC 7946 knows only longitude and latitude. This member is from the format of 2008.
        code = crs.to_authority(confidence_threshold=100)
        name = "urn:ogc:def:crs:{}::{}".format(*code) if code else crs.to_wkt()
        content["crs"] = {"type": "name", "properties": {"name": name}}
    write_file(path, f"{json.dumps(content | {'features': features})}\n".encode())
