"""The formula language under its released path, which users' isotherms may import."""

from transport_fem.base.formula import NUMPY, Formula, Operations, check_formula, parse

__all__ = ["NUMPY", "Formula", "Operations", "check_formula", "parse"]
