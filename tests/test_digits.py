"""Figures are shown with the digits that their error supports, and noise as 0."""

import pytest

from transport_fem.results.digits import written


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
    assert written(value, error, scale) == text
