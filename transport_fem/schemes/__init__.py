"""Time schemes: one thin driver each, listed in `table`."""
