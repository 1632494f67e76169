"""Curves, the mass budget, fields, plots and checkpoints."""
