"""Darcy flow, and what the flow brings in."""
