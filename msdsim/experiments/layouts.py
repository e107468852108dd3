"""Choose a protocol's layout and routing on a device by the output error, from candidates that Qiskit makes.

The first candidates are Qiskit's own choices. More come from copies of the device whose error rates are perturbed at
random, and include the relaxation that Qiskit leaves out. The last ones move one qubit of the best layout so far.

Each candidate of a small circuit is simulated as a density matrix. For a wider one, the candidates with the lowest sums
of error rates are simulated under the Pauli twirl of the noise, and the best of those under the exact noise, as far as
contraction reaches. The notes of the result say which methods were used.

The search is seeded and reads no clock, so `export`, `simulate`, `noise` and `estimate` all find the same circuit.
"""

import math
import statistics
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.digest import digest
from msdsim.base.errors import InputError, log, option
from msdsim.circuits.devices.calibration import MEASURE, Device
from msdsim.circuits.devices.qiskit_target import to_target
from msdsim.circuits.writers import qasm
from msdsim.circuits.writers.program import Program
from msdsim.circuits.writers.routing import Routed, Router, may_resynthesize
from msdsim.compute.progress import track
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.layout_scores import (
    CONTRACTION,
    DENSITY_MATRIX,
    TWIRLED,
    Method,
    simulate_layout,
    sum_error_rates,
)

CANDIDATES = 64
_PLAIN_CANDIDATES = 4  # These are Qiskit's own choices, with the seeds 0 to 3.
_SPREAD = 0.6  # Each error rate is perturbed by a factor whose logarithm has this standard deviation.
_MOST_SECONDS = 15.0  # These seconds of simulation come from the engine's count of steps, which no machine changes.
_SHORTLISTED_INSTRUCTIONS = 15_000  # A shortlist with this many instructions in all takes about as long.
_SHORTEST_LIST = 4
_FINALISTS = 2
_MOST_REMEMBERED = 16
_CHOSEN: dict[str, Routed] = {}  # A script often exports, simulates and estimates on one device in turn.


class _Candidate(NamedTuple):
    score: float
    routed: Routed


def choose_layout(experiment: ExperimentDefinition, program: Program, device: Device) -> Routed:
    """Return the best routing that is found, with notes on the method and on the spread of the candidates' errors."""
    _require_enough_qubits(program, device)
    device = replace(device, angle_errors={})
    key = digest((experiment.task.digest(), qasm.write(program, "qasm3"), repr(device), CANDIDATES))
    routed = _CHOSEN.get(key) or _search_layouts(experiment, program, device)
    if len(_CHOSEN) < _MOST_REMEMBERED:
        _CHOSEN[key] = routed
    return routed


def _search_layouts(experiment: ExperimentDefinition, program: Program, device: Device) -> Routed:
    search = _Search(experiment, program, device)
    for _ in track("Layouts", search.try_candidates(), CANDIDATES):
        pass
    ranking = sorted(search.scored.values(), key=lambda candidate: candidate.score)
    figure, notes = "eps_out from perfect inputs", []
    if not search.simulates:
        size = max(_SHORTEST_LIST, _SHORTLISTED_INSTRUCTIONS // len(ranking[0].routed.circuit))
        if twirled := _simulate_each(ranking[:size], experiment, device, TWIRLED):
            figure += " under the Pauli twirl of the noise"
            notes.append(f"Those had the lowest sums of error rates among {len(ranking)} layouts.")
            ranking = twirled
        else:
            figure = "the sum of the error rates"
            notes.append("The circuit is too wide to simulate, so that sum is only an ESTIMATE of the ranking.")
    if not (scores := [candidate.score for candidate in ranking if math.isfinite(candidate.score)]):
        raise InputError(f"No layout that was tried on {device.name} accepts any run. Check the calibration.")
    if not search.simulates and twirled:
        if exact := _simulate_each(ranking[:_FINALISTS], experiment, device, CONTRACTION):
            ranking = exact
            notes.append(f"The best {len(exact)} then ran under the exact noise, with {exact[0].score:.3g} at best.")
        else:
            notes.append("The exact noise is out of reach, so these figures are APPROXIMATE.")
    spread = f"{scores[0]:.3g} at best, {statistics.median(scores):.3g} at the median and {scores[-1]:.3g} at worst"
    summary = f"Layout: the best of {len(scores)} on {device.name}, where {figure} is {spread}."
    return replace(ranking[0].routed, device=device, notes=(summary, *notes))


def _simulate_each(
    candidates: list[_Candidate], experiment: ExperimentDefinition, device: Device, method: Method
) -> list[_Candidate]:
    """Return the candidates that the method reaches, the best first. If it cannot reach the first, none is tried."""
    simulated = []
    for _, routed in track("Simulating layouts", candidates, len(candidates)):
        if score := simulate_layout(routed, experiment, device, method):
            simulated.append(_Candidate(score.error, routed))
        elif not simulated:
            break
    return sorted(simulated, key=lambda candidate: candidate.score)


def _require_enough_qubits(program: Program, device: Device) -> None:
    parts, width = device.list_connected_parts(), program.span * program.circuit.width
    if len(parts[0]) < width:
        is_compact = not program.circuit.inputs
        raise InputError(
            f"{program.name} needs {width} connected qubits, and the largest working set on {device.name} has "
            f"{len(parts[0])}. Check its couplings, or use a smaller protocol."
            + f" A triorthogonal one is smallest with {option('compact', True)}."
            * (not is_compact)
        )
    if len(parts) > 1:
        log.warning(
            f"The working couplings split the device into {len(parts)} parts, of which the largest has "
            f"{len(parts[0])} qubits. The circuit is placed within one part."
        )
    if program.conditions and not device.has_feedback:
        log.warning(f"{device.name} lists no conditional gates, and this circuit needs them. They are assumed to work.")


class _Search:
    """A search makes and scores candidates.

    Attributes:
        scored: Each distinct circuit, by its instructions.
        simulates: Whether the scores are output errors. Otherwise they are sums of error rates.
    """

    def __init__(self, experiment: ExperimentDefinition, program: Program, device: Device) -> None:
        self._experiment, self._device = experiment, device
        self._level = 3 if may_resynthesize(program) else 1
        self._router = Router(program, merges=may_resynthesize(program) and program.prepares_inputs)
        self.simulates = True
        self._seconds = 0.0
        self._random = np.random.default_rng(0)
        self.scored: dict[tuple[Any, ...], _Candidate] = {}

    @property
    def best(self) -> Routed:
        return min(self.scored.values(), key=lambda candidate: candidate.score).routed

    def try_candidates(self) -> Iterator[None]:
        """Route and score the candidates, and yield after each, for the progress report."""
        target, level = to_target(self._device), self._level
        for seed in range(CANDIDATES):
            if seed < _PLAIN_CANDIDATES:
                routed = self._router.route(level, seed, target=target)
            elif seed < CANDIDATES // 2:
                routed = self._router.route(level, seed, target=to_target(self._perturb()))
            else:
                routed = self._router.route(level, seed, target=target, initial_layout=self._move_one_qubit())
            if (key := tuple(routed.list_instructions())) not in self.scored:
                self.scored[key] = _Candidate(self._score(routed), routed)
            yield
            if self._seconds > _MOST_SECONDS:
                return

    def _perturb(self) -> Device:
        """Return a copy of the device with randomly perturbed error rates.

        Qiskit ranks qubits by their error rates alone, so each qubit's relaxation is added to its readout's rate.
        """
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
        """Return the candidate's score. The first candidate decides whether all are simulated."""
        if self.simulates:
            if score := simulate_layout(routed, self._experiment, self._device, DENSITY_MATRIX):
                self._seconds += score.seconds
                return score.error
            if self.scored:  # A later candidate that is out of reach has many more gates, and would lose anyway.
                return math.inf
            self.simulates = False
        return sum_error_rates(routed, self._device)
