"""Built-in shapes, mesh files, named boundaries and regions."""
