"""Shrinks a network before its contraction is planned.

The constraints are solved. A table whose nonzero entries all lie in a subspace gives more constraints: a T gate that
commutes with every term cannot branch. A table is listed only over the forms that it depends on, and is multiplied
into a site whose forms contain its own. Cultivation at distance 5 goes from thousands of sites to about 500.

For example, the constraint u + v = 0 on qubits turns a table over (u, v) into its diagonal, a table over (u).
"""

import functools
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.circuits.channels import Fault
from msdsim.engines.contraction.network.addresses import addresses
from msdsim.engines.contraction.network.building import Network, NetworkSite, require_table
from msdsim.engines.contraction.network.forms import (
    Field,
    Form,
    Quotient,
    address_steps,
    basis_of,
    rewrite_in_own_basis,
)
from msdsim.engines.contraction.network.tables import SiteTable

_MOST_COMPARED = 256  # Entries of a table that is searched for directions in which it is constant.
_MOST_LISTED = 1024  # Forms of a site that are listed, so that the sites within it find it.
_LONGEST_KEY = 2**512


class NetworkFactor(NamedTuple):
    """Entry i of a site has the factor `table[indices[i]]`. If it is noise, it comes from `fault`."""

    table: SiteTable
    indices: Array
    fault: Fault | None = None


@dataclass(frozen=True)
class Simplified:
    """Leaf i is the product of `factors[i]`, over the independent forms `leaves[i]`. Leaves are in time order.

    Variables are numbered as they appear, so the first leaves always span the first variables.
    The sum is to be multiplied by d to the power `exponent`. It is 0 at values that the open forms cannot take.
    """

    field: Field
    leaves: list[list[Form]]
    factors: list[list[NetworkFactor]]
    open_forms: list[Form]
    exponent: int
    is_real: bool


class _Restriction(NamedTuple):
    """A table over a basis of its forms. Rows of `kept` and `forced` are combinations of that basis."""

    kept: list[list[int]]
    forced: list[list[int]]
    indices: Array


@dataclass
class _Site:
    """`factors` are listed over `basis`. `forms` are those of `source`, less the variables that are solved."""

    source: NetworkSite
    forms: list[Form]
    basis: list[Form]
    factors: list[NetworkFactor]


def simplify(network: Network) -> Simplified:
    """Solves the constraints, joins tables that share their forms, and renames the variables that are left."""
    field = network.field
    solved = Quotient(network.field, network.constraints)
    sites = _with_constraints(network, solved)
    open_forms = [solved.residue(form) for form in network.open_forms]
    leaves, factors = _absorbed(field, _joined(field, sites))
    renamed = iter(rewrite_in_own_basis(field, [*(form for leaf in leaves for form in leaf), *open_forms]))
    leaves = [[next(renamed) for _ in leaf] for leaf in leaves]
    open_forms = list(renamed)
    used = max((field.length(form) for leaf in leaves for form in leaf), default=0)
    variables = max([used, *map(field.length, open_forms)])
    if used < variables:  # The sum does not depend on these open forms, but they must reach the root.
        leaves.append(list(map(field.variable, range(used, variables))))
        factors.append([])
    free_variables = network.variables - len(solved) - variables
    return Simplified(
        field=field,
        open_forms=open_forms,
        leaves=leaves,
        factors=factors,
        exponent=free_variables - network.divisions,
        is_real=network.is_real,
    )


def _with_constraints(network: Network, solved: Quotient) -> list[_Site]:
    """The sites in time order, over the variables that remain. `solved` gains the constraints that they force."""
    field = network.field
    sites = [_restricted(field, solved, source) for source in network.sites]
    settled = -1
    while settled < len(solved):
        settled = len(solved)
        for number, site in enumerate(sites):
            if any(form & solved.pivots for form in site.forms):
                sites[number] = _restricted(field, solved, site.source._replace(forms=tuple(site.forms)))
    return sites[::-1]


def _restricted(field: Field, solved: Quotient, source: NetworkSite) -> _Site:
    forms = [solved.residue(form) for form in source.forms]
    basis = basis_of(field, forms)
    found = _restriction(field, source.table, tuple(address_steps(field, forms, basis)))
    solved.fix(field.combine(basis, row) for row in found.forced)
    kept = [field.combine(basis, row) for row in found.kept]
    return _Site(source, forms, kept, [NetworkFactor(source.table, found.indices, source.fault)])


def _joined(field: Field, sites: list[_Site]) -> list[_Site]:
    """The sites of each location become one, in the place of the first."""
    groups: dict[Hashable, list[_Site]] = defaultdict(list)
    for position, site in enumerate(sites):
        groups[site.source.location or position].append(site)
    joined = []
    for first, *others in groups.values():
        if others:
            basis = basis_of(field, (form for site in (first, *others) for form in site.basis))
            require_table(field.dimension ** len(basis), "The noise of one operation", None)
            factors = [factor for site in (first, *others) for factor in _factors_over(field, site, basis)]
            first = _Site(first.source, basis, basis, factors)
        joined.append(first)
    return joined


def _factors_over(field: Field, site: _Site, basis: list[Form]) -> list[NetworkFactor]:
    """The site's factors, listed over forms whose span holds its own."""
    within = _cached_addresses(field, tuple(address_steps(field, site.basis, basis)))
    return [NetworkFactor(table, indices[within], fault) for table, indices, fault in site.factors]


@functools.lru_cache(maxsize=2**14)
def _restriction(field: Field, table: SiteTable, steps: tuple[Form, ...]) -> _Restriction:
    """What a table truly depends on, and the linear constraints that its zeros impose."""
    d = field.dimension
    indices = addresses(field, steps)
    everything = np.eye(len(steps), dtype=np.int64)
    if table.labels is None or not steps:
        return _Restriction(everything.tolist(), [], indices)
    labels = table.labels[indices]
    values = np.array(list(np.ndindex((d,) * len(steps))))
    forced = [] if labels.all() else modular.null_space(values[labels > 0], d).tolist()
    if forced or len(labels) > _MOST_COMPARED:
        return _Restriction(everything.tolist(), forced, indices)
    # The shifts that leave every entry as it is form a subspace. Only forms that vanish on it matter.
    places = d ** np.arange(len(steps))[::-1]
    shifted = (values[:, None] + values) % d @ places
    kept = modular.null_space(values[(labels[shifted] == labels).all(axis=1)], d)
    shorter = np.empty(d ** len(kept), np.int64)
    shorter[modular.matmul(values, kept.T, d) @ places[len(steps) - len(kept) :]] = indices
    return _Restriction(kept.tolist(), [], shorter)


def _absorbed(field: Field, sites: list[_Site]) -> tuple[list[list[Form]], list[list[NetworkFactor]]]:
    """Large sites go first, so that each smaller one can join the nearest in time that contains it."""
    hosts: dict[int, list[NetworkFactor]] = {}
    holders: dict[int, set[int]] = defaultdict(set)
    constants = []
    for position in sorted(range(len(sites)), key=lambda position: -len(sites[position].basis)):
        site = sites[position]
        if not site.basis:
            constants += site.factors
        elif found := set.intersection(*sorted((holders[_key(form)] for form in site.basis), key=len)):
            host = min(found, key=lambda host: (abs(host - position), host))
            hosts[host] += _factors_over(field, site, sites[host].basis)
        else:
            hosts[position] = [*site.factors]
            for form in _members(field, site.basis):
                holders[_key(form)].add(position)
    order = sorted(hosts)
    return [[], *(sites[position].basis for position in order)], [constants, *(hosts[position] for position in order)]


def _key(form: Form) -> int:
    """Return a short key, since a long circuit's forms are long, and Python's own hash of them often collides."""
    return form if form < _LONGEST_KEY else hash(form.to_bytes((form.bit_length() + 7) // 8, "little"))


_cached_addresses = functools.lru_cache(maxsize=2**12)(addresses)


def _members(field: Field, basis: list[Form]) -> list[Form]:
    """Every form of a small space. Of a large one, the multiples of its basis."""
    d = field.dimension
    if d ** len(basis) > _MOST_LISTED:
        return [field.times(form, factor) for form in basis for factor in range(d)]
    members = [0]
    for form in basis:
        members = [field.add(member, form, factor) for factor in range(d) for member in members]
    return members
