"""The one place that compiles forms, configures PETSc and checks convergence."""
