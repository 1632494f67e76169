"""What is solved. Nothing here imports DOLFINx."""
