"""A result folder that never loses a file of the user's, nor complete results to incomplete ones."""
