"""A path that version 0.1 released. The code is in `base/arrays.py`."""

from transport_fem.base.arrays import Array, Indices, distinct, scattered_points, split

__all__ = ["Array", "Indices", "distinct", "scattered_points", "split"]
