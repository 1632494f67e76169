"""The default scheme on a whole flow sheet, whose parts are stepped together as one system."""
