"""Grids with a focus and breaks, and bounds at a high degree."""

import laplace
import numpy as np
import pytest

import transport_fem as tf

pytestmark = pytest.mark.verification

FED = {"left": tf.Inflow(1.0), "right": tf.Outflow()}


@pytest.mark.unit
@pytest.mark.parametrize("seed", range(20))
def test_lines_rise_from_end_to_end_through_every_break(seed):
    random = np.random.default_rng(seed)
    size = 10 ** random.uniform(-6, 6)
    origin = size * random.uniform(-3, 3)
    breaks = origin + size * random.random(random.integers(1, 6))
    focus = [[origin + size * random.random(), size * 10 ** random.uniform(-6, 0), 0.3]] * (
        seed % 3
    )
    options = {"origin": origin, "grading": random.uniform(0.5, 2), "breaks": {"x": breaks}}
    cells = len(breaks) + random.integers(1, 50)
    (x,) = tf.interval(size, cells, focus={"x": focus}, **options).lines()
    assert len(x) == cells + 1 and (np.diff(x) > 0).all() and set(breaks) < set(x)
    assert (x[0], x[-1]) == (origin, origin + size)


@pytest.mark.unit
def test_cells_grow_in_proportion_to_the_distance_from_a_focus():
    mesh = tf.rectangle([1.0, 2.0], [3, 10], focus={"y": [0.0, 2 / 1023, 1.0]})
    y = np.unique(mesh.build().mesh.geometry.x[:, 1])
    np.testing.assert_allclose(np.diff(y), 2 / 1023 * 2.0 ** np.arange(10), rtol=1e-9)


@pytest.mark.unit
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"focus": {"y": [[0, 1, 0.5]]}}, 'axis = "y" is not known'),
        ({"focus": {"x": [0.5]}}, r"Give rows \[at, width, share\]"),
        ({"focus": {"x": [[0, 0, 0.5]]}}, "width = 0 is out of range"),
        ({"focus": {"x": [[0, 1, 0.6], [1, 1, 0.6]]}}, "add up to more than 1"),
        ({"breaks": [0.5]}, "not a table"),
        ({"breaks": {"x": [0.5, 0.5 + 1e-15]}}, "thinner than"),
        ({"breaks": {"x": 1.0}}, "not inside the mesh"),
        ({"breaks": {"x": [0.1, 0.2, 0.3]}}, "into 4 pieces"),
    ],
)
def test_bad_spacing_is_refused(options, message):
    with pytest.raises(tf.InputError, match=message):
        tf.interval(1.0, 3, **options)


def test_a_high_degree_keeps_the_bounds_and_the_mass_at_a_front_that_it_cannot_resolve():
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=1e-3, isotherm=tf.Langmuir(10, 2))
    free, bounded = (
        tf.solve(
            bed, tf.interval(1.0, 10), FED, end=3.0, space=space, output=tf.Output(estimate=False)
        )
        for space in (tf.Space(degree=4), tf.Space(degree=4, stabilisation="bounded"))
    )
    assert free.max > 1.05 and (bounded.min, bounded.max) == (0, 1) and bounded.mass_error < 1e-12


def test_and_converges_quickly_where_it_can():
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)
    space = tf.Space(degree=4, stabilisation="bounded")
    runs = [
        tf.solve(bed, tf.interval(1.0, n), FED, end=1.5, tolerance=1e-8, space=space)
        for n in (8, 16)
    ]
    exact = laplace.outlet(runs[0].t[5::5], [(1.0, laplace.plain(0.5, 0.0))])
    coarse, fine = (abs(one.outlet[5::5, 0] - exact).max() for one in runs)
    assert fine < coarse / 7 and fine < 1e-5


def test_bounds_at_a_high_degree_are_refused_where_nodes_have_no_mass():
    bed = tf.Sorption(porosity=0.5, velocity=[1.0, 0.0])
    space, mesh = tf.Space(degree=2, stabilisation="bounded"), tf.rectangle(1.0, 4, cell="triangle")
    with pytest.raises(tf.InputError, match="on triangles"):
        tf.solve(bed, mesh, FED, end=1.0, space=space)


def test_a_vertical_isotherm_does_not_stall_on_fine_cells():
    """An empty node has no slope, which would make its stages explicit."""
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.01, isotherm=tf.Freundlich(1.0, 0.9))
    mesh = tf.interval(1.0, 60, focus={"x": [1.0, 1e-4, 0.6]})
    space, output = tf.Space(degree=4, stabilisation="bounded"), tf.Output(estimate=False)
    simulation = tf.Simulation(tf.Problem(bed, mesh, FED, tf.Time(2.0), space=space, output=output))
    for _ in range(500):
        if not simulation.finished:
            simulation.step()
    assert simulation.finished


@pytest.mark.unit
@pytest.mark.parametrize("seed", range(20))
def test_widths_give_their_cells_and_any_other_number_is_spaced_alike(seed):
    random = np.random.default_rng(seed)
    widths = np.exp(np.cumsum(random.uniform(-0.7, 0.7, random.integers(3, 30))))
    lines = 2 + 5 * np.append(0, np.cumsum(widths)) / widths.sum()
    options = {"origin": 2.0, "widths": {"x": widths.tolist()}, "breaks": {"x": lines[2]}}
    (same,), (twice,), (other,) = (
        tf.interval(5.0, cells, **options).lines()
        for cells in (len(widths), 2 * len(widths), int(random.integers(2, 90)))
    )
    np.testing.assert_allclose(same, lines)
    np.testing.assert_allclose(twice[::2], lines)
    assert (np.diff(other) > 0).all() and {2.0, lines[2], 7.0} <= set(other)


@pytest.mark.unit
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"widths": {"x": [1, 0]}}, "out of range"),
        ({"widths": {"y": [1, 2]}}, "widths: axis"),
        ({"widths": {"x": [1, 2]}, "grading": 2}, "Remove one of them"),
        ({"widths": {"x": [1, 2]}, "focus": {"x": [0, 0.1, 0.5]}}, "Remove one of them"),
    ],
)
def test_widths_that_cannot_hold_are_refused(options, message):
    with pytest.raises(tf.InputError, match=message):
        tf.interval(1.0, 2, **options)
