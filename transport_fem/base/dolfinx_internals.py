"""All that the package needs of DOLFINx and FFCx beyond their Python interfaces.

No other module names `dolfinx.cpp`, `_cpp_object` or `ffcx`, so a new release of FEniCSx is adapted
to here. A "C++ form" is what `dolfinx.fem.Form` wraps.
"""

from __future__ import annotations

import ctypes
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI  # noqa: F401

import ffcx
import numpy as np
import ufl
from dolfinx import cpp, fem, la
from dolfinx.mesh import Mesh
from ffcx.codegeneration import get_include_path
from ffcx.naming import compute_signature
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from transport_fem.base.arrays import Array

type CppForm = Any
type UflObject = ufl.Form | tuple[ufl.core.expr.Expr, Array]
"""A form, or an expression with the points of the reference cell at which it is evaluated."""

# Appended to FFCx's code, so that Python need not know the layout of its structures.
_ACCESSORS = """
void *ufcx_address(void) { return OBJECT; }
int ufcx_coefficient_count(void) { return OBJECT->num_coefficients; }
int ufcx_coefficient_position(int k) { return OBJECT->original_coefficient_positions[k]; }
"""


class LoadedUfcxCode(NamedTuple):
    """FFCx's code for a form or an expression, compiled and loaded into this process."""

    address: int
    coefficient_positions: list[int]
    """The places among the UFL object's coefficients of those that the code reads."""


def ufcx_signature(ufl_object: UflObject) -> str:
    """A hash of all that decides `ufcx_source`: the object, and FFCx's version and options."""
    return compute_signature([ufl_object], f"{sorted(_ffcx_options().items())}{_ACCESSORS}")


def ufcx_source(ufl_object: UflObject) -> str:
    """FFCx's C code for a form or an expression, as one file whose library `load_ufcx` can open."""
    from ffcx.compiler import compile_ufl_objects

    (_, code), _ = compile_ufl_objects([ufl_object], _ffcx_options(), namespace="own")
    header = Path(get_include_path(), "ufcx.h").read_text(encoding="utf-8")
    kind = "form" if isinstance(ufl_object, ufl.Form) else "expression"
    return code.replace("#include <ufcx.h>", header) + _ACCESSORS.replace("OBJECT", f"{kind}_own_0")


def load_ufcx(path: str) -> LoadedUfcxCode:
    """Open the library of a `ufcx_source`. It stays open for as long as the process lasts."""
    library = ctypes.CDLL(path)
    library.ufcx_address.restype = ctypes.c_void_p
    count = library.ufcx_coefficient_count()
    positions = [library.ufcx_coefficient_position(k) for k in range(count)]
    return LoadedUfcxCode(library.ufcx_address(), positions)


def mesh_on_same_cells(mesh: Mesh) -> Mesh:
    """A mesh that shares the topology of another, and has a copy of its coordinates. Collective."""
    copied = cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, mesh.geometry._cpp_object)
    return Mesh(copied, ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()))


def topology_identity(mesh: Mesh) -> Hashable:
    """An object that is the same for all meshes that share one topology."""
    return mesh.topology._cpp_object


def space_on_same_cells(space: fem.FunctionSpace, mesh: Mesh) -> fem.FunctionSpace:
    """A space with the same dofmap, on a mesh with the same topology. It does not communicate."""
    original = space._cpp_object
    copied = cpp.fem.FunctionSpace_float64(mesh._cpp_object, original.element, original.dofmap)
    return fem.FunctionSpace(mesh, space.ufl_element(), copied)


def cpp_constant(value: float) -> Any:
    """A scalar constant that belongs to no mesh. Its `value` is an array without axes."""
    return cpp.fem.Constant_float64(np.array(value, dtype=np.float64))


def create_form(
    code: LoadedUfcxCode,
    cpp_mesh: Any,
    spaces: Sequence[fem.FunctionSpace],
    functions: Sequence[fem.Function],
    constants: Sequence[Any],
    subdomains: Mapping[fem.IntegralType, list[tuple[int, Any]]],
) -> CppForm:
    """A C++ form on some data. Each of the `constants` is a `fem.Constant` or a `cpp_constant`."""
    return cpp.fem.Form_float64(
        [code.address],
        [space._cpp_object for space in spaces],
        [function._cpp_object for function in functions],
        [c._cpp_object if isinstance(c, fem.Constant) else c for c in constants],
        subdomains,
        [],
        cpp_mesh,
    )


def assemble_scalar(form: CppForm) -> float:
    """This rank's part of a functional."""
    return cpp.fem.assemble_scalar(form, *_packed_data(form))


def assemble_vector(vector: Array, form: CppForm) -> None:
    """Add a linear form to an array of the owned and the ghost entries."""
    cpp.fem.assemble_vector(vector, form, *_packed_data(form))


def assemble_matrix(matrix: la.MatrixCSR, form: CppForm) -> None:
    """Add a bilinear form to a matrix."""
    cpp.fem.assemble_matrix(matrix._cpp_object, form, *_packed_data(form), [])


def assemble_petsc_matrix(form: CppForm) -> Any:
    """A bilinear form as a new PETSc matrix, which the caller destroys. Collective."""
    matrix = cpp.fem.petsc.create_matrix(form, None)
    cpp.fem.petsc.assemble_matrix(matrix, form, *_packed_data(form), [], False)
    matrix.assemble()
    return matrix


def interpolate_expression(
    function: fem.Function, code: LoadedUfcxCode, expression: ufl.core.expr.Expr
) -> None:
    """Set a function to an expression, whose `code` is for the function's interpolation points."""
    coefficients = extract_coefficients(expression)
    functions = [coefficients[k]._cpp_object for k in code.coefficient_positions]
    constants = [constant._cpp_object for constant in extract_constants(expression)]
    bound = cpp.fem.create_expression_float64(code.address, functions, constants, [], None)
    function._cpp_object.interpolate_expr(bound, None, None)


def _ffcx_options() -> dict[str, Any]:
    return ffcx.get_options({"scalar_type": np.float64})


def _packed_data(form: CppForm) -> tuple[Any, Any]:
    return cpp.fem.pack_constants(form), cpp.fem.pack_coefficients(form)
