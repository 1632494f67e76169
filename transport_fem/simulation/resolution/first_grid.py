"""What a search starts from on a grid without cells: the fewest lines that show all of the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.models.schemes import takes_fixed_steps
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.axis_features import DataChangesAlongAxis, breaks_by_axis
from transport_fem.simulation.resolution.equidistribution import lines_of_widths
from transport_fem.simulation.resolution.refinement import TIGHTEST_TOLERANCE
from transport_fem.simulation.resolution.smoothness import suited_space

# By dimension, the nodes along an axis at which a run's steps take about as long as its setup.
NODES_ALONG_AN_AXIS = {1: 96, 2: 24, 3: 8}
# A feed starts and a front is read in a thin layer. In 1D without particles a few cells more cost
# nothing, so those at the ends have this share of the length.
_AT_ENDS = 3e-4
_TOLERANCE_OVER_ACCURACY, _PARTICLE_NODES = 0.05, 9


def first_settings(
    problem: Problem, axes: list[DataChangesAlongAxis], accuracy: float, smooth: bool
) -> Resolution:
    """All of a resolution but the cells and their widths. What the problem states is kept, but a
    tolerance may be made tighter."""
    space = suited_space(problem.normalised, smooth)
    settings = replace(resolution_of(problem), breaks=breaks_by_axis(axes), space=space)
    return first_steps_and_particles(problem, settings, accuracy)


def first_steps_and_particles(problem: Problem, stated: Resolution, accuracy: float) -> Resolution:
    """A resolution with the tolerance and the particles' nodes that usually meet an accuracy."""
    nodes = {key: n or _PARTICLE_NODES for key, n in stated.particle_nodes.items()}
    settings = replace(stated, particle_nodes=nodes)
    if stated.step or takes_fixed_steps(problem.time.scheme, problem.model.kind):
        return settings
    # A site has no well of radius 0 and no inlet, at which the errors of steps are largest.
    share = _TOLERANCE_OVER_ACCURACY * (2 if problem.site else 1)
    tolerance = max(float(f"{share * accuracy:.2g}"), TIGHTEST_TOLERANCE)
    return replace(settings, tolerance=min(tolerance, stated.tolerance or tolerance))


def first_lines(
    axes: list[DataChangesAlongAxis], settings: Resolution, fineness: float, ranks: int
) -> list[Array]:
    """The lines along each axis, `fineness` times as close as they would be at first."""
    species = len(axes[0].parameters.materials.species)
    unknowns, degree = species * (1 + settings.most_particle_nodes), max(settings.degree, 1)
    nodes, lines = fineness * NODES_ALONG_AN_AXIS[len(axes)] / unknowns ** (1 / (len(axes) + 1)), []
    for axis in axes:
        cells = max(nodes / degree, 2 * ranks if axis.axis == 0 else 4)
        x = axis.low + axis.size * np.array([0, _AT_ENDS, 1 - _AT_ENDS, 1])
        widths = np.full(4, axis.size / cells)
        if len(axes) == 1 and not settings.particle_nodes:
            widths[[0, -1]] = _AT_ENDS * axis.size
        lines.append(lines_of_widths(x, widths, axis.widest(degree), sorted(axis.breaks())))
    return lines
