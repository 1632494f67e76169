"""Users' formulas: their language, their bounds over a span, and the times at which they jump."""

from transport_fem.base.formula.evaluation import NUMPY, Operations
from transport_fem.base.formula.language import Formula, check_formula, parse

__all__ = ["NUMPY", "Formula", "Operations", "check_formula", "parse"]
