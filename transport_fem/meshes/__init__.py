"""Built-in shapes and mesh files, and the DOLFINx meshes with named parts that they become.

    shapes, spacing, files    descriptions (`source`), which need no DOLFINx until they are built
    readers                   a mesh file as a checked `SerialMesh` (`cells`), on rank 0
    refinement                that mesh, with its cells halved
    distribution              that mesh, shared out among the ranks
    domain                    the result: a DOLFINx mesh with named boundaries and regions

A run gets its mesh from `lookup.mesh_handle`, which builds each description once. The `handle` can
give up its DOLFINx mesh when MPI's `communicators` run short, and `collective_cache` holds what
later runs use again. `memory` refuses a mesh that cannot fit, within the limits of `cgroups`.

`cell_order` orders arrays alike on any number of ranks, `line_cells` finds the cells along a well's
screen, and `rasters` reads maps of values.
"""
