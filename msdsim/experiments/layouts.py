"""Chooses a protocol's layout and routing on a device by the output error, from candidates that Qiskit makes.

The first candidates are what `transpile` gives at level 3. More come from copies of the device whose error rates are
perturbed at random, and include the relaxation that Qiskit leaves out. The last ones move one qubit of the best layout
so far. Each is simulated under the device's noise with perfect inputs, so the choice does not depend on ε.

The search is seeded and reads no clock, so `export`, `simulate`, `noise` and `estimate` all find the same circuit.
"""

import math
import statistics
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim.base.digest import digest
from msdsim.base.errors import InputError, log, option
from msdsim.circuits.devices.calibration import MEASURE, Device
from msdsim.circuits.devices.qiskit_target import to_target
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.writers import qasm
from msdsim.circuits.writers.program import Program
from msdsim.circuits.writers.routing import MOST_MERGED_QUBITS, Routed, Router
from msdsim.compute.progress import track
from msdsim.compute.runner import Resources
from msdsim.engines import engines_named
from msdsim.engines.plans import Parameters, Refusal
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.read_back import build_task, list_infidelities, read_routed
from msdsim.protocol.noise import Noise
from msdsim.protocol.noise_rules import DeviceRule
from msdsim.protocol.outcome import all_exact

CANDIDATES = 64
_PLAIN_CANDIDATES = 4  # These are Qiskit's own choices, with the seeds 0 to 3.
_SPREAD = 0.6  # Each error rate is perturbed by a factor whose logarithm has this standard deviation.
# These two limits are on the seconds of simulation by the engine's count of steps, which no machine changes.
_MOST_SECONDS_EACH = 2.0
_MOST_SECONDS = 15.0
_MOST_REMEMBERED = 16
_CHOSEN: dict[str, Routed] = {}  # A script often exports, simulates and estimates on one device in turn.


def choose_layout(experiment: ExperimentDefinition, program: Program, device: Device) -> Routed:
    """Return the best routing that is found, with a note of how the candidates' errors spread."""
    _require_room(program, device)
    device = replace(device, angle_errors={})
    key = digest((experiment.task.digest(), qasm.write(program, "qasm2"), repr(device), CANDIDATES))
    routed = _CHOSEN.get(key) or _search_layouts(experiment, program, device)
    if len(_CHOSEN) < _MOST_REMEMBERED:
        _CHOSEN[key] = routed
    return routed


def _search_layouts(experiment: ExperimentDefinition, program: Program, device: Device) -> Routed:
    is_small = program.circuit.width <= MOST_MERGED_QUBITS
    search = _Search(experiment, Router(program, merges=is_small and program.prepares_inputs), device, is_small)
    for _ in track("Layouts", search.try_candidates(), CANDIDATES):
        pass
    scores = sorted(score for score, _ in search.scored.values() if math.isfinite(score))
    if not scores:
        raise InputError(f"No layout that was tried on {device.name} accepts any run. Check the calibration.")
    figure = "eps_out from perfect inputs" if search.simulates else "the sum of the error rates"
    spread = f"{scores[0]:.3g} at best, {statistics.median(scores):.3g} at the median and {scores[-1]:.3g} at worst"
    notes = [f"Layout: the best of {len(scores)} on {device.name}, where {figure} is {spread}."]
    if not search.simulates:
        notes.append(
            "The circuit is too wide to simulate each layout, so that sum is only an ESTIMATE of their ranking."
        )
    return replace(search.best, device=device, notes=tuple(notes))


def _require_room(program: Program, device: Device) -> None:
    parts, width = device.list_connected_parts(), program.circuit.width
    if len(parts[0]) < width:
        raise InputError(
            f"{program.name} needs {width} connected qubits, and the largest working set on {device.name} has "
            f"{len(parts[0])}. Check its couplings, or use a smaller protocol. A triorthogonal one is smallest with "
            f"{option('compact', True)}."
        )
    if len(parts) > 1:
        log.warning(
            f"The working couplings split the device into {len(parts)} parts, of which the largest has "
            f"{len(parts[0])} qubits. The circuit is placed within one part."
        )
    if program.circuit.has_feedback and not device.has_feedback:
        log.warning(f"{device.name} lists no conditional gates, and this circuit needs them. They are assumed to work.")


class _Search:
    """Makes and scores candidates. `scored` holds each distinct circuit once, by its instructions."""

    def __init__(self, experiment: ExperimentDefinition, router: Router, device: Device, simulates: bool) -> None:
        self._experiment, self._router, self._device, self.simulates = experiment, router, device, simulates
        self._seconds = 0.0
        self._random = np.random.default_rng(0)
        self.scored: dict[tuple[Any, ...], tuple[float, Routed]] = {}

    @property
    def best(self) -> Routed:
        return min(self.scored.values(), key=lambda pair: pair[0])[1]

    def try_candidates(self) -> Iterator[None]:
        target = to_target(self._device)
        level = 3 if self.simulates else 1  # Level 1 keeps a Clifford circuit's gates Clifford, for its check.
        for seed in range(CANDIDATES):
            if seed < _PLAIN_CANDIDATES:
                routed = self._router.route(level, seed, target=target)
            elif seed < CANDIDATES // 2:
                routed = self._router.route(level, seed, target=to_target(self._perturb()))
            else:
                routed = self._router.route(level, seed, target=target, initial_layout=self._move_one_qubit())
            if (key := tuple(routed.list_instructions())) not in self.scored:
                self.scored[key] = self._score(routed), routed
            yield
            if self._seconds > _MOST_SECONDS:
                return

    def _perturb(self) -> Device:
        """Qiskit ranks qubits by their error rates alone, so each readout's rate takes on the qubit's relaxation."""
        device = self._device
        busy = dict.fromkeys(device.qubits, 0.0)
        for place in self.best.list_instructions():
            for index in place[1] if place[0] != MEASURE else ():
                busy[index] += device.instructions[place].duration or 0.0

        def perturb(rate: float) -> float:
            return min(0.4, rate * self._random.lognormal(sigma=_SPREAD))

        qubits, seconds = {}, max(busy.values())
        for index, qubit in device.qubits.items():
            relaxation = sum(seconds / time for time in (qubit.t1, qubit.t2) if time) / 4
            rate = perturb(sum(qubit.misreads or ()) / 2 + relaxation)
            qubits[index] = replace(qubit, misreads=(rate, rate))
        gates = {place: replace(one, error=perturb(one.error or 0.0)) for place, one in device.instructions.items()}
        return replace(device, qubits=qubits, instructions=gates)

    def _move_one_qubit(self) -> list[int]:
        """Return the best layout with two of its qubits exchanged, or with one moved to a free neighbour of theirs."""
        layout = list(self.best.starts)
        nearby = {one for _, qubits in self._device.instructions if not {*qubits}.isdisjoint(layout) for one in qubits}
        old = layout[self._random.integers(len(layout))]
        new = int(self._random.choice(sorted(nearby - {old} or nearby)))
        return [{old: new, new: old}.get(qubit, qubit) for qubit in layout]

    def _score(self, routed: Routed) -> float:
        """The first candidate decides whether all are simulated. A later one that is out of reach would lose anyway."""
        if not self.simulates:
            return self._sum_errors(routed)
        has_inputs = not routed.program.prepares_inputs and bool(routed.program.circuit.inputs)
        task = build_task(read_routed(routed, None), self._experiment, has_inputs)
        task = with_noise(task, Noise(DeviceRule(self._device)))
        plan = engines_named("aer")[0].compile(task, Resources())
        if isinstance(plan, Refusal) or plan.cost.per_point > _MOST_SECONDS_EACH:
            self.simulates = bool(self.scored)
            return math.inf if self.simulates else self._sum_errors(routed)
        self._seconds += plan.cost.per_point
        (outcome,) = all_exact(plan.evaluate([Parameters()]))
        if not outcome.possible:
            return math.inf
        levels = self._experiment.task.aim.dimension
        return max(list_infidelities(task, outcome, routed.program.is_entangled)) * levels / (levels - 1)

    def _sum_errors(self, routed: Routed) -> float:
        device = self._device
        return sum(
            sum(device.qubits[qubits[0]].misreads or ()) / 2
            if name == MEASURE
            else device.instructions[name, qubits].error or 0.0
            for name, qubits in routed.list_instructions()
        )
