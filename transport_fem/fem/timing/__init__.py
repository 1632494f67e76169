"""How the data run in time, and time as forms see it."""
