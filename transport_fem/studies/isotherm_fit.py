"""A path that version 0.1 released. The code is in `studies/fitting/isotherms.py`."""

from transport_fem.studies.fitting.isotherms import IsothermFit, fit_isotherm

__all__ = ["IsothermFit", "fit_isotherm"]
