"""What a report draws over its map, and the charts of areas and mass rates."""

import numpy as np
import pytest
from plan_meshes import S, at_rest, local

import transport_fem as tf

pytestmark = pytest.mark.verification

OUTLINE = "C above 0.2 mg/L"


@pytest.fixture(scope="module")
def plume():
    return tf.solve(
        tf.Sorption(porosity=0.25, dispersivity=(8.0, 2.0)),
        tf.rectangle((200, 100), (40, 20), origin=(412_000, 5_630_000)),
        {"left": tf.Inflow(0.0, pressure=12.0), "right": tf.Outflow(pressure=10.0)},
        end=300.0,
        flow=tf.Flow(10.0),
        wells={"leak": tf.Well((412_040, 5_630_060), 0.3, 10.0)},
        lines={"fence": tf.Line([(412_100, 5_630_010), (412_110, 5_630_090)])},
        units=tf.Units(length="m", time="d", concentration="mg/L"),
        output=tf.Output(limit=0.2, estimate=False),
    )


def test_the_outline_follows_the_slider_and_each_overlay_can_be_hidden(plume, browse, tmp_path):
    plume.save_report(tmp_path / "report.html")
    page = browse(tmp_path / "report.html")
    field = page.figure("C (mg/L)")
    assert field.names == ["heads", "flow paths", "fence", OUTLINE]
    painted = []
    for frame in (0, 5, -1):
        page.slide(frame)
        painted.append(field.painted(OUTLINE))
    assert painted[0] == 0 < painted[1] < painted[2]
    before = field.painted("fence")
    field.switch("fence")
    assert field.painted("fence") < before / 2
    assert page.figure("Area above the limit").drawn()
    assert "C across fence" in page.figure("Mass rates").names
    assert page.rows("Lines")[1][:2] == ["fence", "C"]
    assert page.rows("Area above the limit")[1][2].endswith(" m²")


def drawn_lines(figure):
    points = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    return {name: rows[np.isfinite(rows[:, 0])] for name, rows in points.items()}


def test_the_picture_has_the_lines_and_an_outline_of_the_recorded_area(plume):
    lines = drawn_lines(plume.plot_field())
    assert lines["fence"].tolist() == [[412_100, 5_630_010], [412_110, 5_630_090]]
    x, y = (lines[OUTLINE] - lines[OUTLINE][0]).T
    assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(plume.areas["C"][-1], rel=0.01)


def test_a_3d_mesh_with_a_limit_is_shown_from_above():
    figure = tf.run(at_rest("hexahedron", f"1 + {S}", limit=34.0)).plot_field()
    assert "the greatest over depth" in figure.axes[0].get_title("left")
    assert local(drawn_lines(figure)["C above 34"])[0].min() == pytest.approx(33)
