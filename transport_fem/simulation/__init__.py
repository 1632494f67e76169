"""The one time loop: stepping, stopping, resuming and progress."""
