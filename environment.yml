# conda env create -f environment.yml && conda activate transport-fem && pip install --no-deps .
name: transport-fem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpi4py
  - mpich
  - c-compiler
  - charset-normalizer>=3.3
  - h5py>=3.10
  - matplotlib-base>=3.8
  - meshio>=5.3.5
  - numpy>=2
  - openpyxl>=3.1
  - psutil>=5.9
  - rich>=13
  - scipy>=1.13
  - threadpoolctl>=3
  - tomli-w>=1
  - pip
