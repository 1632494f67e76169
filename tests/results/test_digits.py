"""Figures are shown with the digits that their error supports, and noise as 0."""

import re

import pytest
from transfer import rig

import transport_fem as tf
from transport_fem.results.digits import rounded_text


@pytest.mark.parametrize(
    ("value", "error", "scale", "text"),
    [
        (3.14159265, 1e-3, 0.0, "3.142"),
        (3141.59265, 5e-3, 0.0, "3140"),
        (-3.14159265e-20, 1e-3, 0.0, "-3.142e-20"),
        (3.14159265, None, 0.0, "3.142"),
        (3.14159265, 0.0, 0.0, "3.14159"),
        (3.14159265, 7.0, 0.0, "3.14"),
        (0.0314159265, 1e-3, 2.0, "0.031"),
        (-2.0099e-27, 1e-3, 2.0, "0"),
        (-0.0, 1e-3, 0.0, "0"),
        (float("inf"), 1e-3, 1.0, "inf"),
    ],
)
def test_a_figure_ends_at_its_first_uncertain_digit(value, error, scale, text):
    assert rounded_text(value, error, scale) == text


@pytest.mark.verification
def test_the_terminal_and_the_report_round_what_the_summary_keeps(tmp_path):
    """B passes long before A, and nothing is fed of the third."""
    model = {"species": ["A", "B", "none"], "isotherm": tf.Linear([9.0, 0.0, 1.0])}
    phases = [tf.Phase("inject", "20 uL", 0.7, [1.0, 1.0, 0.0]), tf.Phase("elute", "12 CV")]
    fractions = [tf.Fraction("early", 0.25, "1.3 mL"), tf.Fraction("empty", 16.5, 17.0)]
    result = tf.run(rig(phases, None, model=model, fractions=fractions), tmp_path)
    assert 1e-4 < result.error_estimate < 1e-3
    assert result.summary()["cuts"]["early"] == pytest.approx([0.25, 1.3 / 0.7], rel=1e-12)
    assert result.fractions["empty"]["A"]["mass"] != 0
    text = result.report()
    assert "Fraction early, from t = 0.25 to 1.857" in text
    assert "A              0 mg, yield 0 %, purity 0 %" in text
    assert text.endswith("0 mg, yield 0 %\n  B              0 mg, yield 0 %\n  none           0 mg")
    page = (tmp_path / "report.html").read_text()
    cells = re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", page)
    assert {"from", "to", "0.25 min", "16.5 min", "17 min"} <= set(cells)
    with_units = [cell for cell in cells if cell.endswith((" mg", " %", " min", " g/L"))]
    for shown in (re.sub(r"relative error \S+|work .*", "", text), " ".join(with_units)):
        assert not re.search(r"\de-\d\d", shown.replace("tolerance 5e-05", "")), shown
        assert not re.search(r"[1-9](\.?\d){5}", shown), shown
