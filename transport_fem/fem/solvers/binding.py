"""Placeholders in forms, and the compiled forms in which each run fills them with its own values.

`dolfinx.fem.create_form` binds data to compiled code too, but walks the UFL form at each call. It
takes 0.16 ms a form where `FormCode.bind` takes 0.035 ms, which would add 2 to 4 % to a run of a
column. It also needs `fem.compile_form`; `compiler.py` says why that is not used.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.dolfinx_internals import CppForm, LoadedUfcxCode, cpp_constant, create_form
from transport_fem.base.programs import refuse_evaluation

type PlaceholderValues = Mapping[Hashable, Any]
"""The value of each placeholder by its key: a `number` or a DOLFINx function."""

# UFL orders constants by their counts as text. Counts of one width keep that order, and with it
# a form's signature in the cache, the same however many constants were made before.
_counts = itertools.count(10**12)


def constant(mesh: Any, value: float = 0.0) -> Any:
    """A `fem.Constant` that leaves a form's signature the same whenever it is made."""
    created = fem.Constant(mesh, np.float64(value))
    ufl.Constant.__init__(created, mesh.ufl_domain(), (), next(_counts))
    return created


def number(value: float = 0.0) -> Any:
    """What fills a placeholder. Forms see what is written to its `value`, an array without axes."""
    return cpp_constant(value)


class PlaceholderConstant(ufl.Constant):
    """Stands for a number in a form. It has no value, but a key."""

    evaluate = refuse_evaluation

    def __init__(self, mesh: Any, key: Hashable) -> None:
        super().__init__(mesh.ufl_domain(), (), next(_counts))
        self.key = key


class PlaceholderFunction(ufl.Coefficient):
    """Stands for a function in a form. It has no values, but a key."""

    evaluate = refuse_evaluation

    def __init__(self, space: Any, key: Hashable) -> None:
        super().__init__(space)
        self.key = key


class FormCode:
    """The compiled code of a UFL form, with its mesh, spaces, subdomains and placeholders."""

    def __init__(self, form: ufl.Form, ufcx: LoadedUfcxCode) -> None:
        ((domain, subdomain_data),) = form.subdomain_data().items()
        self.mesh = domain.ufl_cargo()
        self._ufcx = ufcx
        self._spaces = [argument.ufl_function_space() for argument in form.arguments()]
        self.couples_cells = "interior_facet" in subdomain_data
        self._subdomains = {}
        for kind, of_integrals in subdomain_data.items():
            entities_by_tag = dict(pair for pairs in of_integrals for pair in pairs or ())
            self._subdomains[fem.IntegralType[kind]] = sorted(entities_by_tag.items())
        self._functions = [form.coefficients()[k] for k in ufcx.coefficient_positions]
        self._constants = form.constants()
        self.placeholders = {
            terminal.key: terminal
            for terminal in [*self._functions, *self._constants]
            if isinstance(terminal, PlaceholderConstant | PlaceholderFunction)
        }

    def bind(self, numbers: PlaceholderValues) -> CppForm:
        """A new form for DOLFINx's assemblers, with `numbers` in the place of the placeholders."""
        functions = [
            numbers[f.key] if isinstance(f, PlaceholderFunction) else f for f in self._functions
        ]
        constants = [
            numbers[c.key] if isinstance(c, PlaceholderConstant) else c for c in self._constants
        ]
        return create_form(
            self._ufcx, self.mesh, self._spaces, functions, constants, self._subdomains
        )

    def bind_zeros(self) -> CppForm:
        """The form with 0 for every placeholder, which serves to find a matrix's pattern."""
        zeros = {}
        for key, placeholder in self.placeholders.items():
            if isinstance(placeholder, PlaceholderConstant):
                zeros[key] = number()
            else:
                zeros[key] = fem.Function(placeholder.ufl_function_space())
        return self.bind(zeros)


@dataclass(frozen=True, eq=False)
class CompiledForm:
    """A form that can be assembled once its placeholders are `given`. If empty it has no `code`."""

    code: FormCode | None
    numbers: PlaceholderValues = field(default_factory=dict)

    def given(self, *numbers: PlaceholderValues) -> CompiledForm:
        """A copy of the form with more of its placeholders filled."""
        merged = dict(self.numbers)
        for more in numbers:
            merged |= more
        return CompiledForm(self.code, merged)

    def reads(self, key: Hashable) -> bool:
        """Whether the form has a placeholder with this key."""
        return self.code is not None and key in self.code.placeholders

    @property
    def couples_cells(self) -> bool:
        """Whether the form has an integral over the faces between cells."""
        return self.code is not None and self.code.couples_cells

    @cached_property
    def cpp_form(self) -> CppForm:
        """The form as DOLFINx's assemblers take it; None if it is empty."""
        return self.code and self.code.bind(self.numbers)
