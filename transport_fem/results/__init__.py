"""What a run gives back: curves, the mass budget, the final field, and their files."""
