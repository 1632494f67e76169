"""The pictures of a run: curves.png and field.png."""

from transport_fem.report.pictures.plots import plot_both as plot_field_and_curves
from transport_fem.report.pictures.plots import plot_curves, plot_field

__all__ = ["plot_curves", "plot_field", "plot_field_and_curves"]
