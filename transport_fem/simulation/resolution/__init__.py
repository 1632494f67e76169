"""Estimating the error of a run, and choosing a resolution that meets an accuracy."""
