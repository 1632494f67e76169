"""Convergence studies and fitting, built on the public interface."""
