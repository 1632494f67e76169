"""A path that version 0.1 released. The code is in `studies/fitting/`."""

from transport_fem.studies.fitting.least_squares import MAX_STEPS, checked_data, fit_parameters
from transport_fem.studies.fitting.result import Fit

__all__ = ["MAX_STEPS", "Fit", "checked_data", "fit_parameters"]
