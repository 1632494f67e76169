"""Forty seeded aquifers, with curves that owe nothing to the product.

Seeds 0 to 19 have one aquifer of each kind, and so have seeds 20 to 39. The second half is unseen:
it tests a way of choosing resolutions, and must not serve to tune one.
"""

from .aquifers import FIRST_HALF, UNSEEN_HALF, Aquifer, aquifer

__all__ = ["FIRST_HALF", "UNSEEN_HALF", "Aquifer", "aquifer"]
