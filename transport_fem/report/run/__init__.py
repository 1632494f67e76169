"""What the report of a single run shows: its curves, its field and its tables."""
