"""Runs of one case for every combination of some keys' values."""
