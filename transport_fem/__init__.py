"""Nonlinear transport on FEniCSx."""
