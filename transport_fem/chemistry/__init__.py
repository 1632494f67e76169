"""What happens at one node: its unknowns, their rates and their local elimination."""
