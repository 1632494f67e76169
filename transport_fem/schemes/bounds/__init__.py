"""Keeping a solution within its physical bounds: the flux limiter, and the correction."""
