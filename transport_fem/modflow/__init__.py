"""Reading a MODFLOW 6 flow model, and making a mesh of its cells with their flows."""
