"""A result folder that loses no file of the user, and no complete results to incomplete ones."""
