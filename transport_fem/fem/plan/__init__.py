"""The plan view: a 2D mesh, or a 3D mesh of vertical columns, as it is seen from above."""
