"""The named openings through which mass enters and leaves, and which nodal mass is whose.

Forms give masses at the nodes, and two boundaries that meet share nodes. So the openings are put
into groups whose members share no node, and a form is assembled with a value at each node for each
group. Each of those values belongs to one opening at most. Wells and recharge have the last group
to themselves. Where no two openings meet, there is one group, and the forms are the plain ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.forms.terms import Expr, Form


@dataclass(frozen=True, eq=False)
class Openings:
    """The openings of a model, in the order of their columns in a mass budget."""

    names: tuple[str, ...]
    nodes: Indices
    """The owned nodes of all open boundaries and wells."""
    shares: Array
    """As (nodes * groups, openings): 1 where a node's value for a group is that opening's."""
    in_group: Array
    """As (openings, groups): 1 where an opening is in a group."""
    subdomains: tuple[tuple[int, ...], ...]
    """For each group, the subdomains of `ds` that its boundaries are."""
    space: Any
    """The space with a value at each node for each group."""

    @property
    def groups(self) -> int:
        """The number of groups."""
        return len(self.subdomains)

    def at_nodes(self, assembled: Array) -> Array:
        """Rows that are assembled in `space`, as (rows, `nodes` * groups)."""
        by_node = assembled.reshape(len(assembled), -1, self.groups)
        return by_node.take(self.nodes, axis=1).reshape(len(assembled), -1)

    def split(self, form_of: Callable[[Expr], Form], tests: Sequence[Expr] | None = None) -> Form:
        """A linear form in which each group has its own test function, by default of `space`."""
        if tests is None:
            v = ufl.TestFunction(self.space)
            tests = list(v) if self.groups > 1 else [v]
        parts = [self.part(form_of(test), group) for group, test in enumerate(tests)]
        return sum(parts[1:], parts[0])

    def part(self, form: Form, group: int) -> Form:
        """The integrals of a form that belong to a group. The first has those over walls too."""
        if self.groups == 1:
            return form
        integrals = []
        for integral in () if form == 0 else form.integrals():
            if integral.integral_type() != "exterior_facet":
                if group == self.groups - 1:
                    integrals.append(integral)
            elif integral.subdomain_id() in self.subdomains[group]:
                integrals.append(integral)
            elif integral.subdomain_id() == "everywhere" and group:
                integrals += [integral.reconstruct(subdomain_id=k) for k in self.subdomains[group]]
            elif integral.subdomain_id() == "everywhere":
                others = [k for subdomains in self.subdomains[1:] for k in subdomains]
                integrals += [integral, *(-integral.reconstruct(subdomain_id=k) for k in others)]
        return ufl.Form(integrals)


@cached_per_model
def openings_of(context: FormContext) -> Openings:
    """The openings of a model. Collective."""
    names, facets = context.specification.openings, context.layout.facets
    if context.specification.is_site:
        # The packages lie in cells anywhere, and the flow itself tells which mass is whose.
        nodes, shares = np.arange(context.nodes.count), np.zeros((context.nodes.count, len(names)))
        return Openings(names, nodes, shares, np.ones((len(names), 1)), ((),), context.nodes.space)
    nodes = context.nodes_on("inflow", "outflow", "flux", "value", "recharge", "well")
    is_on = np.zeros((len(nodes), len(names)))
    for k, name in enumerate(names):
        is_on[np.searchsorted(nodes, context.nodes.on(facets[name])), k] = 1.0
    meets = allreduce_sum(context.comm, is_on.T @ is_on) > 0

    # The order of the subdomains does not depend on the names, and so neither do the forms.
    subdomain = [context.subdomains[name] for name in names]
    group_of = np.full(len(names), -1)
    for k in np.argsort(subdomain):
        group_of[k] = next(group for group in count() if group not in group_of[meets[k]])
    groups = max(group_of.max(initial=-1) + 1 + context.specification.adds_water, 1)
    in_group = 1.0 * (group_of[:, None] == np.arange(groups))
    return Openings(
        names=names,
        nodes=nodes,
        shares=(is_on[:, None] * in_group.T).reshape(len(nodes) * groups, len(names)),
        in_group=in_group,
        subdomains=tuple(
            tuple(sorted(subdomain[k] for k in np.flatnonzero(members))) for members in in_group.T
        ),
        space=context.nodes.vector_space(int(groups)) if groups > 1 else context.nodes.space,
    )
