"""Find the marginal distributions of many parities of measurement records from one backward pass.

Each parity enters the network with a variable for its power, and with a *switch*, which is a table that holds that
power at 0. The network then sums to 1, and its derivative with respect to one switch lists that parity's expectations.
A circuit of n rounds thus takes work proportional to n, where one contraction for each detector would take n².
"""

from collections.abc import Sequence

import flint
import numpy as np

from msdsim.circuits.conditions import Records
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.contraction.derivatives.backward import BackwardPass
from msdsim.engines.contraction.evaluation.program import build_leaves
from msdsim.engines.contraction.evaluation.rounded import rounded_entries
from msdsim.engines.contraction.network.building import Question, build_network
from msdsim.engines.contraction.network.simplify import simplify
from msdsim.engines.contraction.network.tables import SiteTable
from msdsim.engines.contraction.planning.planner import find_route
from msdsim.engines.contraction.planning.tree import is_wider_in_order
from msdsim.engines.plans import Parameters

_MOST_ENTRIES = 2**16  # If a table in time order has more entries, separate contractions are usually quicker.


def compute_marginals(task: Task, sums: Sequence[Records]) -> list[list[float]] | None:
    """Return the probability of each value of each sum, or None if the sums together make a wide network.

    The task must be lowered, and accept every run. Its inputs are ideal, and the rounding error is not bounded.
    """
    d = task.dimension
    at_zero = np.array([flint.acb(int(power == 0)) for power in range(d)], object)
    switches = [SiteTable(lambda _: at_zero) for _ in sums]
    network = simplify(build_network(task, Question(switches=tuple(zip(sums, switches, strict=True))), False, {}))
    if is_wider_in_order(network.field, network.leaves, [], int(np.emath.logn(d, _MOST_ENTRIES))):
        return None
    tables = {factor.table for factors in network.factors for factor in factors}
    entries = {table: rounded_entries(table.entries(Parameters()).ravel(), is_real=False) for table in tables}
    leaves = build_leaves(network, entries, np.clongdouble)
    backward = BackwardPass(find_route(network, Resources()), uses_kernels=True)
    environments = backward.environments(leaves, [np.ones(1, np.clongdouble)], Resources())
    expectations = {switch: np.zeros(d, np.clongdouble) for switch in switches}
    for factors, (environment,) in zip(network.factors, environments, strict=True):
        terms = environment.values.astype(np.clongdouble)
        switched_on = np.zeros(len(terms), np.int64)
        for table, indices, _ in factors:
            if table in expectations:
                switched_on += indices > 0
            else:
                terms *= entries[table][indices]
        for table, indices, _ in factors:
            if table in expectations:
                np.add.at(expectations[table], indices, terms * (switched_on == (indices > 0)))
    return [(np.fft.fft((one / one[0]).astype(complex)).real / d).tolist() for one in expectations.values()]
