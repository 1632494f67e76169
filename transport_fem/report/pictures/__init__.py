"""Plots, and fields for ParaView."""
