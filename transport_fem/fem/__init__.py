"""The finite elements: spaces, coefficients, boundary data, operators and PETSc's solvers."""
