"""Parameters from measured curves and batch data."""
