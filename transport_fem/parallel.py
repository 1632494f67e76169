"""A path that version 0.1 released. The code is in `base/parallel.py`."""

from transport_fem.base.parallel import Comm, on_root
from transport_fem.base.parallel import allreduce_max as largest
from transport_fem.base.parallel import allreduce_sum as total
from transport_fem.base.parallel import allreduce_sum_calls as totalling
from transport_fem.base.parallel import collective_errors as together

__all__ = ["Comm", "largest", "on_root", "together", "total", "totalling"]
