"""Compiling and assembling forms, linear and nonlinear solvers, and the Rosenbrock method."""
