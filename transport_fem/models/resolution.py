"""How finely a problem is solved, as one value."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from transport_fem.base.checks import listed
from transport_fem.base.species import FrozenDict
from transport_fem.models.settings import Space, Time
from transport_fem.models.stagnant import DEFAULT_NODES

_DEFAULT_TOLERANCE = Time().accuracy
SITE_FIELDS = ("subdivisions", "sublayers", "cutoff")
_NODES_KEY = ".particles.nodes"


@dataclass(frozen=True, kw_only=True)
class Resolution:
    """The cells, the elements, the nodes in particles and the time steps of a run.

    None stands for a setting that is left out, or that the kind of mesh does not have. A grid has
    `cells`, or else `lines`; a mesh file has `refinements`, and a site `subdivisions`; any other
    mesh stays as it is.
    """

    cells: tuple[int, ...] | None = None
    """The number of a grid's cells along each axis."""
    focus: Mapping[str, tuple[tuple[float, float, float], ...]] | None = None
    """By axis, where the cells crowd, as rows of (at, width, share)."""
    breaks: Mapping[str, tuple[float, ...]] | None = None
    """By axis, the coordinates at which cells must end."""
    widths: Mapping[str, tuple[float, ...]] | None = None
    """By axis, the relative widths of the cells, in place of a focus."""
    lines: tuple[tuple[float, ...], ...] | None = None
    """The coordinates of all grid lines along each axis, in place of the four fields above."""
    refinements: int | None = None
    """How often the cells of a mesh file are halved."""
    subdivisions: float | None = None
    sublayers: int | None = None
    cutoff: float | None = None
    """`subdivisions`, `sublayers` and `cutoff` are the settings of a `SiteMesh`."""
    space: Space = field(default_factory=Space)
    """The elements' degree, and the stabilisation and the lumping that go with it."""
    particle_nodes: Mapping[str, int | None] = field(default_factory=FrozenDict)
    """The nodes along the radius of particles that are not well mixed, by the table that states
    those particles: "model", "region.NAME" or "part.NAME.set.model"."""
    tolerance: float | None = None
    step: float | None = None
    """The length of fixed time steps, which take the place of the tolerance."""

    def __post_init__(self) -> None:
        for name in ("cells", "focus", "breaks", "widths", "lines", "particle_nodes"):
            object.__setattr__(self, name, _frozen(getattr(self, name)))

    @property
    def degree(self) -> int:
        """The polynomial degree in force, which is 0 for finite volumes."""
        return self.space.element_degree

    @property
    def tolerance_in_force(self) -> float:
        """The tolerance of adaptive time steps, or its default."""
        return self.tolerance or _DEFAULT_TOLERANCE

    @property
    def particle_nodes_in_force(self) -> dict[str, int]:
        """The `particle_nodes`, with the default where they are left out."""
        return {table: n or DEFAULT_NODES for table, n in self.particle_nodes.items()}

    @property
    def most_particle_nodes(self) -> int:
        """The most nodes in any particle, or 0 if all are well mixed or there are none."""
        return max(self.particle_nodes_in_force.values(), default=0)

    def with_particle_nodes_of(self, other: Resolution) -> Resolution:
        """This resolution with the nodes of another, in the particles that both have."""
        nodes = {
            table: other.particle_nodes.get(table, n) for table, n in self.particle_nodes.items()
        }
        return replace(self, particle_nodes=nodes)

    def summary(
        self, accuracy: float | None, cells: Sequence[int], is_fixed: bool
    ) -> dict[str, Any]:
        """The entry of summary.json, for a run with these `cells` whose step may be fixed."""
        of_site = {"subdivisions": self.subdivisions, "sublayers": self.sublayers}
        return (of_site if self.subdivisions else {}) | {
            "accuracy": accuracy,
            "cells": list(cells),
            "degree": self.degree,
            "particle_nodes": self.most_particle_nodes or None,
            "tolerance": None if is_fixed else self.tolerance_in_force,
        }

    def as_settings(self) -> dict[str, Any]:
        """What a search may set, by dotted key, as a checkpoint stores it in JSON."""
        settings: dict[str, Any] = {
            "space.degree": self.space.degree,
            "space.stabilisation": self.space.stabilisation,
            "time.tolerance": self.tolerance,
        }
        for table, nodes in self.particle_nodes_in_force.items():
            settings[table + _NODES_KEY] = nodes
        for name in ("cells", "focus", "breaks", "widths", "refinements", *SITE_FIELDS):
            if (value := getattr(self, name)) is not None:
                settings[f"mesh.{name}"] = dict(value) if isinstance(value, Mapping) else value
        return settings

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Resolution:
        """The resolution in the dotted settings of a checkpoint. Other keys are passed over."""
        cells = settings.get("mesh.cells")
        return cls(
            cells=listed(cells) if cells else None,
            focus=settings.get("mesh.focus"),
            breaks=settings.get("mesh.breaks"),
            widths=settings.get("mesh.widths"),
            refinements=settings.get("mesh.refinements"),
            **{name: settings.get(f"mesh.{name}") for name in SITE_FIELDS},
            space=Space(
                degree=settings["space.degree"], stabilisation=settings["space.stabilisation"]
            ),
            particle_nodes={
                key.removesuffix(_NODES_KEY): nodes
                for key, nodes in settings.items()
                if key.endswith(_NODES_KEY)
            },
            tolerance=settings["time.tolerance"],
        )


def _frozen(value: Any) -> Any:
    """A value with tuples for its lists and Tables for its mappings, so that it can be hashed."""
    if isinstance(value, list):
        return tuple(map(_frozen, value))
    if isinstance(value, dict):
        return FrozenDict((name, _frozen(entry)) for name, entry in value.items())
    return value
