"""Checkpoints, and telling whether one belongs to a case."""
