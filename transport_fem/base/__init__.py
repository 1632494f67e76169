"""What every folder may use: errors, checks, formulas, quantities, files and MPI helpers."""
