"""Measured orders of convergence."""
