"""What every folder may use: errors, checks, records and MPI helpers."""
