"""The drawing of a flow sheet in each of its phases.

The parts stand in a row. Pumps come from above, outlets lead downwards, and a connection between
parts that are not neighbours runs in a lane below them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.problem import Problem
from transport_fem.models.sheet import FlowSheet, PhaseRouting, RouteInNumbers
from transport_fem.report.labels import UnitLabels
from transport_fem.report.page.parts import Diagram, DiagramArrow, DiagramBox, DiagramText

# In pixels: a letter, a line of text, a box, the gap between two boxes, and that between two lanes.
_LETTER, _LINE, _HEIGHT, _GAP, _LANE = 7, 14, 34, 52, 20
_MARGIN, _ARROW, _INSET = 50, 22, 10
_MOST_SPECIES = 3


def sheet_diagrams(problem: Problem) -> list[Diagram]:
    """A diagram for each phase. Phases that are connected and fed alike share one."""
    sheet, alike = problem.sheet, defaultdict(list)
    assert sheet
    for stage, routing in zip(sheet.process.stages, sheet.routings, strict=True):
        alike[routing._replace(until_at=None)].append(stage.name)
    labels = UnitLabels(problem.units, problem.model.names)
    unit = labels.unit("flow_rate")
    remark = f"; flow rates in {unit}" if unit else ""
    return [
        _PhaseDrawing(sheet, routing, problem.model.names, labels).diagram(
            f"{'Phases' if len(names) > 1 else 'Phase'} {', '.join(names)}{remark}"
            if problem.phases
            else f"Each period{remark}"
        )
        for routing, names in alike.items()
    ]


class _PhaseDrawing:
    """The boxes, arrows and texts of one phase. The boxes' tops are at y = 0."""

    def __init__(
        self, sheet: FlowSheet, routing: PhaseRouting, species: Sequence[str], labels: UnitLabels
    ) -> None:
        self._species, self._labels, self._backwards = species, labels, routing.backwards
        self._arrows, self._texts = list[DiagramArrow](), list[DiagramText]()
        routes = [route for route in routing.routes if any(route.flows)]
        busy = {name for route in routes for name in route.parts}
        links: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(2))
        for route in routes:
            for source, target in route.links():
                if source:
                    links[source, target] += route.flows
        leaving = {
            name: [_outlet_text(to, links[name, to]) for to in sheet.outlets if (name, to) in links]
            for name in sheet.parts
        }
        self._boxes: dict[str, DiagramBox] = {}
        # The right ends of the last box with its gap, and of the last texts above and below.
        x, above, below = _MARGIN, 0, 0
        for name in sheet.parts:
            width = _LETTER * max(len(name), 6) + 2 * _INSET
            to_inlet, to_outlet = _INSET, width - 2 * _INSET
            if name in self._backwards:
                to_inlet, to_outlet = width - to_inlet, width - to_outlet
            x = max(x, below + _half_width(leaving[name]) - to_outlet)
            if pumped := [route for route in routes if route.outlet and route.parts[:1] == (name,)]:
                inlet, above = self._draw_pump(x + to_inlet, above, pumped)
                self._arrows.append(DiagramArrow([(inlet, -_ARROW), (inlet, 0)]))
                x = inlet - to_inlet
            self._boxes[name] = DiagramBox(
                name, x, 0, width, _HEIGHT, name in sheet.columns, name in busy
            )
            below = x + to_outlet + _half_width(leaving[name])
            x += width + _GAP
        self._bottom = _HEIGHT + self._draw_links(
            {key: q for key, q in links.items() if key[1] in sheet.parts}
        )
        for name in filter(leaving.get, sheet.parts):
            outlet = self._end(name, is_inlet=False, inset=2 * _INSET)
            self._draw_outlets(outlet, _HEIGHT, leaving[name])
        for route in (route for route in routes if not route.parts):
            lines = [_outlet_text(route.outlet or "", np.array(route.flows))]
            inlet, above = self._draw_pump(max(x, below + _half_width(lines)), above, [route])
            self._draw_outlets(inlet, -_ARROW, lines)
            x, below = inlet + _GAP, inlet + _half_width(lines)
        self._width = max(x - _GAP + _MARGIN, above, below)

    def diagram(self, title: str) -> Diagram:
        """The drawing, within a frame that holds all of it."""
        heights = [0, self._bottom, *(y for text in self._texts for y in (text.y - _LINE, text.y))]
        top, bottom = min(heights) - 4, max(heights) + 8
        frame = 0, top, self._width, bottom - top
        return Diagram(title, frame, list(self._boxes.values()), self._arrows, self._texts)

    def _draw_links(self, links: dict[tuple[str, str], Array]) -> int:
        """Draw the connections between parts, and give the depth of the lanes that they take."""
        order, depth = list(self._boxes), 0
        for (source, target), flows in links.items():
            step = -1 if source in self._backwards else 1
            is_straight = (target in self._backwards) == (step < 0)
            if is_straight and order.index(target) == order.index(source) + step:
                x0, x1, y = self._end(source, False, 0), self._end(target, True, 0), _HEIGHT // 2
                self._arrows.append(DiagramArrow([(x0, y), (x1, y)]))
                middle = (x0 + x1) // 2
            else:
                depth += _LANE
                x0, x1, y = self._end(source, False), self._end(target, True), _HEIGHT + depth
                self._arrows.append(DiagramArrow([(x0, _HEIGHT), (x0, y), (x1, y), (x1, _HEIGHT)]))
                # Next to the source, since an outlet may cross the lane further on.
                middle = x0 + int(np.sign(x1 - x0)) * min(abs(x1 - x0) // 2, _GAP)
            self._texts.append(DiagramText(_ramp_text(flows), middle, y - 5))
        return depth

    def _draw_pump(self, x: int, left: int, routes: list[RouteInNumbers]) -> tuple[int, int]:
        """Write what some routes feed together: at x, or as far beyond as keeps the text clear of
        `left`. Give the text's middle and its right end."""
        flows = np.array([route.flows for route in routes])
        shares = (flows + 1e-200) / (flows + 1e-200).sum(axis=0)
        feeds = np.einsum("re,res->se", shares, [route.feeds for route in routes])
        fed = [
            f"{name} {_ramp_text(feed)} {self._labels.unit('concentration', [name])}".strip()
            for name, feed in zip(self._species, feeds, strict=True)
            if feed.any()
        ]
        if len(fed) > _MOST_SPECIES:
            fed[_MOST_SPECIES - 1 :] = [f"and {len(fed) - _MOST_SPECIES + 1} more"]
        lines = [f"pump: {_ramp_text(flows.sum(axis=0))}", *fed]
        x = max(x, left + _half_width(lines))
        for k, line in enumerate(reversed(lines)):
            self._texts.append(DiagramText(line, x, -_ARROW - 5 - k * _LINE, k == len(fed)))
        return x, x + _half_width(lines)

    def _draw_outlets(self, x: int, top: int, lines: list[str]) -> None:
        y = self._bottom + _ARROW
        self._arrows.append(DiagramArrow([(x, top), (x, y)]))
        for k, line in enumerate(lines, 1):
            self._texts.append(DiagramText(line, x, y + k * _LINE, True))

    def _end(self, name: str, is_inlet: bool, inset: int = _INSET) -> int:
        """Where the flow enters or leaves a box, some way in from its edge."""
        box = self._boxes[name]
        is_left = is_inlet != (name in self._backwards)
        return box.x + inset if is_left else box.x + box.width - inset


def _half_width(lines: list[str]) -> int:
    """Half of the room that some centred lines of text need."""
    return _LETTER * (max(map(len, lines), default=0) + 3) // 2


def _outlet_text(name: str, flows: Array) -> str:
    return f"{name}: {_ramp_text(flows)}"


def _ramp_text(ends: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in ends))
