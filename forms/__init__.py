"""Weak forms in UFL, one file per model. No solver and no I/O."""
