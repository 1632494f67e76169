"""From a Gmsh, XDMF or Abaqus file to one checked mesh in plain arrays.

`formats` chooses among `gmsh`, `xdmf` and `abaqus`. Each gives the file's `contents` in one form,
which `conversion` checks and turns into a `SerialMesh`.
"""
