"""Compute the spacetime cost of one kept state, if an attempt stops at its first detection.

The *survival* after a layer is the probability that every check which is complete by then has passed. A qubit is in use
from its first operation to its last, and an output is in use until the end. Each layer costs its number of qubits in
use, times the probability that an attempt starts that layer. The *expected volume* is the sum of those costs, divided
by the success probability.

For example, take two layers of three qubits, with a check after the first that passes half of the time. The expected
volume is (3 + 3/2)/(1/2) = 9.
"""

import itertools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace

import flint
import numpy as np

from msdsim.base.balls import Ball
from msdsim.base.errors import LimitError
from msdsim.circuits.circuit import Measure
from msdsim.circuits.conditions import Parity
from msdsim.circuits.locations import in_layers
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.protocol.estimates import Figure
from msdsim.protocol.outcome import ExactOutcome

_UNASKED_SECONDS = 1.0
_FAULTS_TO_DRAW = 2**26  # This limit allows about a million attempts, if each has a few faults.


@dataclass(frozen=True)
class Survival:
    """This holds the survival after each layer, and the mean qubit-layers of one attempt, kept or not."""

    chances: list[Ball]
    volume_of_a_run: Ball


class _Timeline:
    """A timeline knows the layer of each operation and of each check, and how many qudits each layer uses."""

    def __init__(self, task: Task) -> None:
        circuit = task.circuit
        timeline = list(in_layers(circuit))
        self.count = count = 1 + max((layer for layer, one in timeline if circuit.is_physical(one)), default=0)
        self.operations = [(min(layer, count - 1), operation) for layer, operation in timeline]
        self._layer_of = {one.record: layer for layer, one in self.operations if isinstance(one, Measure)}
        first_use = dict.fromkeys(task.inputs.keys() - circuit.noise_ancillas, 0)
        last_use = dict(first_use)
        for layer, operation in timeline:
            if circuit.is_physical(operation):
                for qudit in operation.qudits:
                    first_use.setdefault(qudit, layer)
                    last_use[qudit] = layer
        last_use |= dict.fromkeys(circuit.scored_qudits(task.outputs), count - 1)
        spans = [(first, last_use[qudit]) for qudit, first in first_use.items()]
        self._in_use = [sum(first <= layer <= last for first, last in spans) for layer in range(count)]

    def completed_in(self, check: Parity) -> int:
        """Return the layer of the check's last measurement."""
        return max((self._layer_of[record] for record in check.records), default=0)

    def survival(self, probabilities: list[Ball]) -> Survival:
        """Return these probabilities of passing each layer together with the volume that they imply."""
        return Survival(probabilities, sum(map(operator.mul, self._in_use, [flint.arb(1), *probabilities])))


def compute_survival(
    task: Task, points: Sequence[Parameters], successes: list[Ball] | None, resources: Resources, seconds: float | None
) -> list[Survival] | None:
    """Compute the survival at each point, with one run for each layer that completes a check.

    Exact `successes` make the last of those runs unnecessary. If `seconds` gives the time of one run, return None
    unless all the runs together are quick.
    """
    timeline = _Timeline(task)
    due = list(map(timeline.completed_in, task.accept))
    if seconds is not None and seconds * len(set(due)) > _UNASKED_SECONDS:
        return None
    probabilities = np.full((timeline.count, len(points)), flint.arb(1), object)
    for last in sorted(set(due)):
        if last == max(due) and successes is not None:
            probabilities[last:] = successes
            break
        accept = tuple(parity for parity, layer in zip(task.accept, due, strict=True) if layer <= last)
        so_far = replace(task.without_decoder(), accept=accept, outputs=(), observables=(), joint=None)
        so_far = so_far.with_operations(operation for layer, operation in timeline.operations if layer <= last)
        try:
            outcomes = run(AUTO, so_far, points, replace(resources, shots=None, stats=None)).outcomes
        except LimitError:
            if seconds is None:
                raise
            return None
        probabilities[last:] = [
            one.success if isinstance(one, ExactOutcome) else one.acceptance.ball for one in outcomes
        ]
    return list(map(timeline.survival, probabilities.T.tolist()))


def estimate_survival(
    task: Task, points: Sequence[Parameters], resources: Resources, may_be_slow: bool
) -> list[Survival] | None:
    """Count the layer in which each sampled attempt first fails. Each ball's radius is one standard error.

    For a task that the sampler refuses, make a run for each layer if that `may_be_slow`, and otherwise return None.
    """
    from msdsim.engines.sampling.fault_sampler import FaultSampler
    from msdsim.engines.sampling.mechanisms import build_shot_model

    timeline = _Timeline(task)
    found = []
    try:
        model = build_shot_model(task if task.decoder is not None else replace(task, observables=()))
        checks = itertools.compress(model.layout.detectors, model.layout.is_checked)
        layers = np.array(list(map(timeline.completed_in, checks)), np.int64)
        for point in points:
            sampler = FaultSampler(model, point)
            attempts = _FAULTS_TO_DRAW // max(64, len(sampler.noise.deciding.counts))
            failed = sampler.count_first_failures(attempts, resources.seed or 0, layers, timeline.count)
            passed = (attempts - failed[:-1].cumsum()).tolist()
            found.append(timeline.survival([Figure.from_counts(count, attempts).ball for count in passed]))
    except LimitError:
        return compute_survival(task, points, None, resources, None) if may_be_slow else None
    return found
