"""A path that version 0.1 released. The code is in `report/pictures/drawing.py`."""

from transport_fem.report.pictures.drawing import colour, figure, literal, save, tidy

__all__ = ["colour", "figure", "literal", "save", "tidy"]
