"""What a run's charts say, on its page and in its pictures: bands, noise, titles and axes."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from support import EXAMPLES
from usage import SHEET, write_case

import transport_fem as tf
from transport_fem.report.pictures.charts import outlet_title
from transport_fem.report.pictures.labels import coordinate_label

# A pulse of A and B has left by t = 8. Only rounding errors of them remain, beside a steady salt.
METHOD = {
    "model.species": ["salt", "A", "B"],
    "model.modifiers": ["salt"],
    "model.initial": [100.0, 0.0, 0.0],
    "model.isotherm.capacity": [0.0, 0.5, 1.0],
    "boundary.left.value": None,
    "time.end": None,
    "output.samples": 401,
    "units": {"length": "cm", "time": "min", "concentration": ["mM", "g/L", "g/L"]},
    "phase": [
        {"name": "injection", "duration": 0.2, "feed": [100.0, 1.0, 1e-4]},
        {"name": "elution", "duration": 39.8, "feed": [100.0, 0.0, 0.0]},
    ],
    "fraction": [
        {"name": "pool", "from": 3.0, "to": 9.0},
        {"name": "front", "from": 0.5, "to": 1.0},
        {"name": "middle", "from": 1.0, "to": 3.0},
    ],
}
DIMENSIONLESS = {
    "breakthrough", "burgers-steep", "channel", "nonlinear-diffusion", "pulse", "reactor",
    "riemann", "rotating-cone", "salt-modulated", "smooth", "solid-body", "two-component",
}  # fmt: skip


@pytest.fixture
def solve(tmp_path):
    return lambda changes: tf.run(tf.load_case(write_case(tmp_path / "a.toml", changes)))


@pytest.fixture
def drawn(monkeypatch):
    """The Matplotlib figures that would have been saved."""
    figures = []
    monkeypatch.setattr(
        "transport_fem.report.pictures.plots.save", lambda figure, _: figures.append(figure)
    )
    return figures


def test_a_chromatogram_names_its_bands_and_shows_no_noise(solve, browse, tmp_path):
    solve(METHOD).save_report(tmp_path / "a.html")
    report = browse(tmp_path / "a.html")
    chart, profile = report.figure("Chromatogram"), report.figure("Profile")
    assert {"injection", "elution", "pool", "front", "middle", "salt (mM)"} <= set(chart.written())
    read = chart.point_at(2)
    assert (read["fraction"], read["salt"], read["A"][-4:]) == ("middle", "100 mM", " g/L")

    chart.drag([25], [39])
    assert [chart.point_at(30)[name] for name in "AB"] == ["0 g/L", "0 g/L"]
    report.slide(-1)
    report.page.get_by_label("scale of this time").check()
    for figure in (chart, profile):
        assert figure.height_of("salt") < 0.02 and figure.height_of("B") < 0.02
        figure.switch("B")
        assert figure.height_of("A") < 0.02
        figure.switch("B")

    # A trace impurity is no noise: alone, it fills the chart.
    chart.element.locator(".u-over").dblclick()
    chart.switch("A")
    chart.switch("salt")
    assert chart.height_of("B") > 0.8 and "salt (mM)" not in chart.written()


def test_the_picture_names_every_band_and_draws_its_cuts(solve, drawn):
    solve(METHOD).plot("")
    ax = drawn[0].axes[0]
    drawn[0].draw_without_rendering()
    boxes = {text.get_text(): text.get_window_extent() for text in ax.texts}
    assert set(boxes) == {"injection", "elution", "pool", "front", "middle"}
    assert all(box.count_overlaps(list(boxes.values())) == 1 for box in boxes.values())
    upright = [line.get_xdata()[0] for line in ax.lines if np.ptp(line.get_xdata()) == 0]
    assert set(upright) == {0.5, 1, 3, 9}


@pytest.mark.parametrize(
    ("changes", "title"),
    [
        ({}, "Breakthrough curve"),
        ({"time.end": 0.1}, "Breakthrough curve"),
        ({"boundary.left.steps": [[0.0, 1.0], [0.3, 0.0]], "time.end": 6.0}, "Concentration at"),
        ({"boundary.left.value": 0.0, "model.initial": 1.0}, "Concentration at"),
        (
            {key: METHOD[key] for key in METHOD if key.startswith("model.")}
            | {"boundary.left.table": [[0.0, 100.0, 1.0, 1.0], [1.5, 300.0, 0.0, 0.0]]},
            "Elution curve",
        ),
    ],
)
def test_only_a_front_is_called_a_breakthrough_curve(solve, changes, title):
    assert outlet_title(solve(changes)).startswith(title)


@pytest.mark.parametrize(("height", "factor"), [(0.5, 1), (3.0, 1), (0.01, 20)])
def test_a_picture_of_a_field_is_to_scale_or_says_that_it_is_not(solve, drawn, height, factor):
    solve(SHEET | {"mesh.size": [1.0, height], "output.estimate": False}).plot_field("")
    ax = drawn[0].axes[0]
    assert ax.get_box_aspect() == pytest.approx(factor * height)
    assert ax.get_ylabel() == ("y" if factor == 1 else f"y\nstretched {factor} times")


def test_a_radius_is_called_a_radius():
    bed, capsule = (tf.load_case(EXAMPLES / f"{name}.toml") for name in ("packed-bed", "radial"))
    labels = [coordinate_label(bed, axis, 2) for axis in "xy"]
    assert labels == ["axial position (cm)", "radius (cm)"]
    assert coordinate_label(capsule, "x", 1) == "radius (cm)"
    assert coordinate_label(replace(bed, mesh=tf.rectangle((10, 4))), "y", 2) == "y (cm)"


def test_every_example_states_its_units_unless_it_has_none():
    for path in EXAMPLES.glob("*.toml"):
        if path.stem not in DIMENSIONLESS and ".study" not in path.name:
            units = tomllib.loads(path.read_text("utf-8"))["units"]
            assert {"length", "time", "concentration"} <= set(units), path.name
