"""What the default scheme works on: its stage system, budget and error norm."""
