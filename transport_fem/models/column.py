"""A column as the lab states it, and the mixers and tubes around it."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Literal

from transport_fem.base.checks import Range, listed, non_negative, one_of
from transport_fem.base.errors import InputError, located
from transport_fem.base.record import Record, checked
from transport_fem.meshes.shapes import Grid, RectilinearGrid

_SIZE = Range(1e-30, 1e30)
_AXIAL, _RADIAL = ("length", "diameter"), ("inner_radius", "outer_radius", "height")


@dataclass(frozen=True)
class Column(Record):
    """A cylinder with flow along its axis, or a hollow one with flow along its radius.

    It stands for the size of a 1D mesh, the velocity and both boundaries. In the second kind, x is
    the radius, and the `direction` is "inward" or "outward".
    """

    length: Any = checked(_SIZE, None, "length")
    diameter: Any = checked(_SIZE, None, "length")
    _: KW_ONLY
    inner_radius: Any = checked(_SIZE, None, "length")
    outer_radius: Any = checked(_SIZE, None, "length")
    height: Any = checked(_SIZE, None, "length")
    direction: Literal["inward", "outward"] | None = checked(one_of("inward", "outward"), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        cure = "Give length and diameter, or inner_radius, outer_radius and height."
        needed, others = (_RADIAL, _AXIAL) if self.radial else (_AXIAL, ("direction",))
        for name in others:
            if getattr(self, name) is not None:
                flow = "radial" if self.radial else "axial"
                raise InputError(f"{name} has no meaning for {flow} flow. {cure}")
        for name in needed:
            if getattr(self, name) is None:
                raise InputError(f"{name} is missing. {cure}")
        radii = self.inner_radius, self.outer_radius
        if all(isinstance(radius, float) for radius in radii) and radii[0] >= radii[1]:
            raise InputError(
                f"inner_radius = {radii[0]:g} is not below outer_radius = {radii[1]:g}. "
                "Correct one; direction sets which way the fluid flows."
            )

    @property
    def radial(self) -> bool:
        """Whether the flow is radial."""
        return any(getattr(self, name) is not None for name in _RADIAL)

    @property
    def depth(self) -> float:
        """The length of the fluid's way through the column."""
        return float(self.outer_radius - self.inner_radius if self.radial else self.length)

    @property
    def across(self) -> float:
        """The extent that the mesh leaves out: the cross-section, or for radial flow the height."""
        return self.height if self.radial else math.pi / 4 * self.diameter**2

    @property
    def volume(self) -> float:
        """The volume of the empty column, in the cube of the unit of length."""
        ring = math.pi * (self.outer_radius + self.inner_radius) if self.radial else 1.0
        return ring * self.depth * self.across

    @property
    def ends(self) -> tuple[str, str]:
        """The names of the inlet and of the outlet."""
        if self.radial and self.direction != "outward":
            return "right", "left"
        return "left", "right"

    def velocity(self, flow_rate: float) -> float | str:
        """The superficial velocity, at a flow rate in the cube of the unit of length."""
        if not self.radial:
            return flow_rate / self.across
        sign = 1 if self.direction == "outward" else -1
        return f"{sign * flow_rate / (2 * math.pi * self.height)!r}/x"

    def mesh_from(self, mesh: object) -> Grid | RectilinearGrid:
        """The mesh that a problem gives, or None, with the extent of this column."""
        if isinstance(mesh, RectilinearGrid):
            # Such a mesh is made from the column's own grid.
            return mesh
        grid = Grid() if mesh is None else mesh
        if not isinstance(grid, Grid):
            raise InputError("[column] and a mesh of your own are both given. Keep one.")
        origin = float(self.inner_radius or 0.0)
        extent = listed(grid.size)[0], listed(grid.origin)[0], grid.axisymmetric
        agrees = extent == (self.depth, origin, self.radial)
        if agrees and grid.follows_column:
            return grid
        is_open = grid.follows_column or extent == (None, 0.0, False)
        if not (agrees or is_open) or grid.dimension > 1:
            name = "size" if grid.size is not None else "origin" if extent[1] else "axisymmetric"
            raise InputError(f"mesh.{name} and [column] are both given. Keep one.")
        with located("mesh."):
            depth, radial = self.depth, self.radial
            return replace(grid, size=depth, column_depth=depth, origin=origin, axisymmetric=radial)


@dataclass(frozen=True)
class ExtraColumnPart(Record):
    """Base of the mixers and tubes that the fluid passes on its way to the column, or from it."""

    kind: ClassVar[str]


@dataclass(frozen=True)
class Mixer(ExtraColumnPart):
    """A stirred volume."""

    kind = "mixer"
    volume: Any = checked(_SIZE, unit="volume")


@dataclass(frozen=True)
class Tube(ExtraColumnPart):
    """A tube: a pure delay by a `volume`, or a `length`, `diameter` and axial `dispersion`."""

    kind = "tube"
    volume: Any = checked(_SIZE, None, "volume")
    _: KW_ONLY
    length: Any = checked(_SIZE, None, "length")
    diameter: Any = checked(_SIZE, None, "length")
    dispersion: Any = checked(non_negative, None, "diffusivity")

    def __post_init__(self) -> None:
        super().__post_init__()
        cure = "Give volume alone for a pure delay, or length, diameter and dispersion."
        for name in ("length", "diameter", "dispersion"):
            given = getattr(self, name) is not None
            if given and self.volume is not None:
                raise InputError(f"{name} and volume are both given. {cure}")
            if not given and self.volume is None and name != "dispersion":
                raise InputError(f"{name} is missing. {cure}")


EXTRA_COLUMN_PARTS: dict[str, type[ExtraColumnPart]] = {part.kind: part for part in (Mixer, Tube)}
