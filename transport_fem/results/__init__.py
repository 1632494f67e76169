"""The values that a run gives back: its curves, budgets, figures and final field."""
