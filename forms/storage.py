"""What a volume of porous medium holds:  S = w C + sorbed,  and what of that decays.

w is the volume of `water` per total volume, C the concentration, and `sorbed` the amount on the
solid per total volume. Each species is an entry of a vector. w is one number for all, or a vector
if the species reach different shares of the pores.
"""

from __future__ import annotations

from ufl import elem_mult

from transport_fem.forms.terms import Expr


def stored(C: Expr, sorbed: Expr, water: Expr) -> Expr:
    """S = w C + the amount sorbed per total volume."""
    return _dissolved(C, water) + sorbed


def decay(C: Expr, sorbed: Expr, water: Expr, in_water: Expr, on_solid: Expr) -> Expr:
    """What decays per total volume and time, at first order in the water and on the solid."""
    return elem_mult(in_water, _dissolved(C, water)) + elem_mult(on_solid, sorbed)


def _dissolved(C: Expr, water: Expr) -> Expr:
    return elem_mult(water, C) if getattr(water, "ufl_shape", ()) else water * C
