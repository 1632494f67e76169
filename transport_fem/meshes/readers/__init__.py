"""From a Gmsh, XDMF or Abaqus file to one checked mesh in plain arrays."""
