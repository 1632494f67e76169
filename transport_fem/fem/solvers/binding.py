"""Blanks in forms, and the compiled forms in which each run fills them with its own numbers."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import cpp, fem

type Numbers = Mapping[Hashable, Any]
"""By the key of each blank, a `number` or a DOLFINx function."""

# UFL orders constants by their counts as text. Counts of one width keep that order, and with it
# a form's signature in the cache, the same however many constants were made before.
_counts = itertools.count(10**12)


def constant(mesh: Any, value: float = 0.0) -> Any:
    """A number that a form holds itself. Another value needs no new compilation."""
    held = fem.Constant(mesh, np.float64(value))
    ufl.Constant.__init__(held, mesh.ufl_domain(), (), next(_counts))
    return held


def number(value: float = 0.0) -> Any:
    """What fills a placeholder. Forms see what is written to its `value`, an array without axes."""
    return cpp.fem.Constant_float64(np.array(value, dtype=np.float64))


class PlaceholderConstant(ufl.Constant):
    """Stands for a number in a form. It has no value, but a key."""

    def __init__(self, mesh: Any, key: Hashable) -> None:
        super().__init__(mesh.ufl_domain(), (), next(_counts))
        self.key = key


class PlaceholderFunction(ufl.Coefficient):
    """Stands for a function in a form."""

    def __init__(self, space: Any, key: Hashable) -> None:
        super().__init__(space)
        self.key = key


class Code:
    """The compiled code of a UFL form, and all else of the form that assembly needs."""

    def __init__(self, form: Any, ufcx: Any, module: Any) -> None:
        ((domain, subdomains),) = form.subdomain_data().items()
        self.mesh = domain.ufl_cargo()
        self._address = int(module.ffi.cast("uintptr_t", module.ffi.addressof(ufcx)))
        self._module = module
        self._spaces = [each.ufl_function_space()._cpp_object for each in form.arguments()]
        self._subdomains = {
            fem.IntegralType[kind]: sorted(dict(part for one in data for part in one or ()).items())
            for kind, data in subdomains.items()
        }
        kept = ufcx.original_coefficient_positions
        self._functions = [form.coefficients()[kept[k]] for k in range(ufcx.num_coefficients)]
        self._constants = form.constants()
        terminals = [*self._functions, *self._constants]
        self.placeholders = {
            one.key: one
            for one in terminals
            if isinstance(one, PlaceholderConstant | PlaceholderFunction)
        }

    def filled(self, numbers: Numbers) -> Any:
        """A new DOLFINx form, which reads `numbers` in the place of the blanks."""
        functions = [
            (numbers[one.key] if isinstance(one, PlaceholderFunction) else one)._cpp_object
            for one in self._functions
        ]
        constants = [
            numbers[one.key] if isinstance(one, PlaceholderConstant) else one._cpp_object
            for one in self._constants
        ]
        return cpp.fem.Form_float64(
            [self._address], self._spaces, functions, constants, self._subdomains, [], self.mesh
        )

    def with_zeros(self) -> Any:
        """The same with 0 in every blank, which serves to find a matrix's pattern."""
        zeros = {
            key: number()
            if isinstance(one, PlaceholderConstant)
            else fem.Function(one.ufl_function_space())
            for key, one in self.placeholders.items()
        }
        return self.filled(zeros)


@dataclass(frozen=True, eq=False)
class CompiledForm:
    """A form that can be assembled once all its blanks are `given`. An empty one has no `code`."""

    code: Code | None
    numbers: Numbers = field(default_factory=dict)

    def given(self, *numbers: Numbers) -> CompiledForm:
        """The form with more of its blanks filled. This one stays as it is."""
        merged = dict(self.numbers)
        for more in numbers:
            merged |= more
        return CompiledForm(self.code, merged)

    def reads(self, key: Hashable) -> bool:
        """Whether the form has a blank of that key."""
        return self.code is not None and key in self.code.placeholders

    @cached_property
    def raw(self) -> Any:
        """The form as DOLFINx's assemblers take it; None if it is empty."""
        return self.code and self.code.filled(self.numbers)
