"""The flow fields, prescribed or from Darcy's law, and what they bring in."""
