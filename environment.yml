# What `make` and the container install: the FEniCS project's own build of DOLFINx, at the versions
# that the tests pass with.
name: transport-fem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - fenics-dolfinx=0.11.0
  - fenics-ffcx=0.11.0
  - fenics-ufl=2026.1.0
  - petsc=3.25.4=real*
  - petsc4py=3.25.4
  - mpi4py=4.1.2
  - mpich=5.0.1
  - modflow6=6.8.1
  - c-compiler=2.0.0
  - cffi=2.1.1
  - charset-normalizer=3.5.2
  - h5py=3.16.0
  - jinja2=3.1.6
  - matplotlib-base=3.11.2
  - meshio=5.3.5
  - numpy=2.5.4
  - openpyxl=3.1.5
  - pint=0.26.1
  - psutil=7.2.2
  - rich=15.0.0
  - scipy=1.18.1
  - setuptools=84.0.0
  - threadpoolctl=3.7.0
  - tomli-w=1.2.0
  - pip=26.2.1
