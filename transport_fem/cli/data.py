"""The measurements that the command line names."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence

from transport_fem.arrays import Array
from transport_fem.inputs.tables import CONCENTRATION_NAMES, read_table


def curve_data(options: Namespace, species: Sequence[str]) -> Array:
    """Rows of a time and a value for each species."""
    data = read_table(
        options.data, options.columns, count=1 + len(species), jumps=False, species=species
    )
    print(f"{options.data}: {data.description}")
    return data.values


def batch_data(options: Namespace) -> Array:
    """Rows of a concentration and a sorbed amount."""
    data = read_table(options.file, options.columns, jumps=False, leading=CONCENTRATION_NAMES)
    print(f"{options.file}: {data.description}")
    return data.values
