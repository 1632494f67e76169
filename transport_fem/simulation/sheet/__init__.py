"""Running a flow sheet: its cycles, its cyclic steady state, and the search for a resolution."""
