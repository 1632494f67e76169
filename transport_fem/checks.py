"""A path that version 0.1 released. The code is in `base/checks.py`."""

from transport_fem.base.checks import (
    Each,
    Range,
    check_length,
    finite,
    flag,
    fraction,
    instance,
    is_list,
    listed,
    non_negative,
    of_species,
    one_of,
    positive,
    positive_fraction,
    shown,
    whole,
)

__all__ = [
    "Each",
    "Range",
    "check_length",
    "finite",
    "flag",
    "fraction",
    "instance",
    "is_list",
    "listed",
    "non_negative",
    "of_species",
    "one_of",
    "positive",
    "positive_fraction",
    "shown",
    "whole",
]
