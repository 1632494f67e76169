"""Optimising the numbers of a problem for one objective, or for a front of two."""
