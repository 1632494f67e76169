"""What is written to disk: result files, result folders and checkpoints."""
