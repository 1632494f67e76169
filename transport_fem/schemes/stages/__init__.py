"""The parts of the default scheme: the linear system of its stages, its budget and error norm."""
