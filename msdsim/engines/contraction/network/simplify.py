"""Simplify a network before its contraction is planned, without changing its sum.

The linear constraints are solved first. A table whose nonzero entries all lie in a subspace gives further constraints:
for example, a T gate that commutes with every term cannot branch. Each table is then restricted to the forms that it
depends on, and is multiplied into a site whose forms span its own. This takes cultivation at distance 5 from thousands
of sites to about 500.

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
    find_basis,
    rewrite_in_own_basis,
)
from msdsim.engines.contraction.network.tables import SiteTable

_MOST_COMPARED = 256  # A table of up to this many entries is searched for directions in which it is constant.
_MOST_LISTED = 1024  # Up to this many forms of a site's span are indexed, so that smaller sites can find it.
_LONGEST_KEY = 2**512


class NetworkFactor(NamedTuple):
    """A factor contributes `table[indices[i]]` to entry i of a leaf. If it is noise, it comes from `fault`."""

    table: SiteTable
    indices: Array
    fault: Fault | None = None


@dataclass(frozen=True)
class Simplified:
    """In a simplified network, leaf i is the product of `factors[i]`, over the independent forms `leaves[i]`.

    The leaves are in time order. Variables are numbered as they appear, so the first leaves always span the first
    variables. The sum must be multiplied by d ** `exponent`. It is 0 at values that the open forms cannot take.
    """

    field: Field
    leaves: list[list[Form]]
    factors: list[list[NetworkFactor]]
    open_forms: list[Form]
    exponent: int
    is_real: bool


class _Restriction(NamedTuple):
    """This describes a table over a basis of its forms.

    The rows of `kept` are the combinations of that basis on which the table depends. Those of `forced` must be 0.
    """

    kept: list[list[int]]
    forced: list[list[int]]
    indices: Array


@dataclass
class _Site:
    """This site's `factors` are indexed by `basis`. Its `forms` are those of `source` without the solved variables."""

    source: NetworkSite
    forms: list[Form]
    basis: list[Form]
    factors: list[NetworkFactor]


def simplify(network: Network) -> Simplified:
    """Solve the constraints, join the tables that share their forms, and renumber the remaining variables."""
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
    """Return the sites in time order over the remaining variables, and add the constraints they force to `solved`."""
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
    basis = find_basis(field, forms)
    found = _restriction(field, source.table, tuple(address_steps(field, forms, basis)))
    solved.fix(field.combine(basis, row) for row in found.forced)
    kept = [field.combine(basis, row) for row in found.kept]
    return _Site(source, forms, kept, [NetworkFactor(source.table, found.indices, source.fault)])


def _joined(field: Field, sites: list[_Site]) -> list[_Site]:
    """Join the sites of each location into one, at the position of the first."""
    groups: dict[Hashable, list[_Site]] = defaultdict(list)
    for position, site in enumerate(sites):
        groups[site.source.location or position].append(site)
    joined = []
    for first, *others in groups.values():
        if others:
            basis = find_basis(field, (form for site in (first, *others) for form in site.basis))
            require_table(field.dimension ** len(basis), "The noise of one operation", None)
            factors = [factor for site in (first, *others) for factor in _factors_over(field, site, basis)]
            first = _Site(first.source, basis, basis, factors)
        joined.append(first)
    return joined


def _factors_over(field: Field, site: _Site, basis: list[Form]) -> list[NetworkFactor]:
    """Return the site's factors, indexed by a `basis` whose span contains the site's forms."""
    within = _cached_addresses(field, tuple(address_steps(field, site.basis, basis)))
    return [NetworkFactor(table, indices[within], fault) for table, indices, fault in site.factors]


@functools.lru_cache(maxsize=2**14)
def _restriction(field: Field, table: SiteTable, steps: tuple[Form, ...]) -> _Restriction:
    """Find the forms that a table really depends on, and the linear constraints that its zeros impose."""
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
    # The shifts that leave every entry unchanged form a subspace. Only the forms that vanish on it matter.
    places = d ** np.arange(len(steps))[::-1]
    shifted = (values[:, None] + values) % d @ places
    kept = modular.null_space(values[(labels[shifted] == labels).all(axis=1)], d)
    shorter = np.empty(d ** len(kept), np.int64)
    shorter[modular.matmul(values, kept.T, d) @ places[len(steps) - len(kept) :]] = indices
    return _Restriction(kept.tolist(), [], shorter)


def _absorbed(field: Field, sites: list[_Site]) -> tuple[list[list[Form]], list[list[NetworkFactor]]]:
    """Multiply each site into the nearest site in time whose span contains it, and return the leaves and factors.

    Large sites are placed first, so that the smaller ones can find them.
    """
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
    """Return every form of a small space, or only the multiples of the basis for a large one."""
    d = field.dimension
    if d ** len(basis) > _MOST_LISTED:
        return [field.times(form, factor) for form in basis for factor in range(d)]
    members = [0]
    for form in basis:
        members = [field.add(member, form, factor) for factor in range(d) for member in members]
    return members
