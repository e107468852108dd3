"""This module records what an experiment took as its inputs and outputs, which runs it accepted, and why."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from msdsim.circuits.roles import name_qudit
from msdsim.circuits.task import Task
from msdsim.results.result import Block, Detail
from msdsim.studies.reference.scoring import Scoring


class Reason(NamedTuple):
    """A sentence explains one choice. If the choice is the obvious one, it is printed only with `--verbose`."""

    text: str
    is_obvious: bool = False


@dataclass(frozen=True)
class AcceptedParity:
    """A run is accepted only if this parity of its measurements has the given value.

    Attributes:
        name: A detector such as `D3`, an observable `L1`, a measurement `M0`, or a syndrome bit `S2` of an output
            block.
        records: The measurements in the parity, counted from 0 in the order of the circuit.
        value: The value that is accepted.
    """

    name: str
    records: list[int]
    value: int


@dataclass(frozen=True)
class Roles:
    """The roles say how a circuit was interpreted: what goes in, what is post-selected and what is scored.

    Attributes:
        inputs: The qudits that take magic states.
        outputs: The qudits that hold the output.
        accept: The parities that are post-selected.
        rotations: For a compact circuit, the number of inputs. They enter as rotations, and are on no qudit.
        metric: The name of the one figure that counts as the error.
        logical_state: If the error is the infidelity before a random readout, the name of the logical state.
        readout: The qubits of that readout.
        added_checks: The number of that state's stabilizers that were post-selected ideally, beyond the circuit's own.
        decoded: The detectors that are given to the decoder.
        reasons: A sentence for each choice that was made.
    """

    inputs: list[int]
    outputs: list[int]
    accept: list[AcceptedParity]
    rotations: int
    metric: str | None
    logical_state: str | None
    readout: list[int]
    added_checks: int
    decoded: list[str]
    reasons: list[str]
    _unit: str = field(repr=False, compare=False)
    _are_obvious: bool = field(default=False, repr=False, compare=False)
    _obvious_reasons: frozenset[str] = field(default=frozenset(), repr=False, compare=False)

    def __str__(self) -> str:
        inputs = self._describe_inputs() or "none, so the circuit runs as it is written"
        return f"Inputs: {inputs}. Outputs: {self._list(self.outputs) or 'none'}. Accepted: {self._accepted()}."

    def _lines(self, decoder: str | None = None) -> list[Block]:
        parts = {"Inputs": self._describe_inputs(), "Outputs": self._list(self.outputs), "Accepted": self._accepted()}
        brief = [] if self._are_obvious else [" ".join(f"{name}: {text}." for name, text in parts.items() if text)]
        detectors = _ranges([int(name[1:]) for name in self.decoded])
        by = f", by the decoder `{decoder}`" if decoder else ""
        decoded = [f"Decoded: detectors {detectors}{by}."] if detectors else []
        reasons = (Detail([reason]) if reason in self._obvious_reasons else reason for reason in self.reasons)
        return [Detail([str(self)], brief), *decoded, *reasons]

    def _list(self, qudits: list[int]) -> str:
        return f"{self._unit}{'s' if len(qudits) > 1 else ''} {_ranges(qudits)}" if qudits else ""

    def _describe_inputs(self) -> str:
        return f"one for each of {self.rotations} rotations" if self.rotations else self._list(self.inputs)

    def _accepted(self) -> str:
        groups: dict[tuple[str, int], list[int]] = {}
        for parity in self.accept:
            groups.setdefault((parity.name[0], parity.value), []).append(int(parity.name[1:]))
        kinds = {"D": "detector", "L": "observable", "M": "measurement", "S": "output syndrome"}
        parts = [
            f"{kinds[letter]}{'s' if len(numbers) > 1 else ''} {_ranges(sorted(numbers))} at {value}"
            for (letter, value), numbers in sorted(groups.items())
        ]
        return "; ".join(parts) or "every run"


def describe_roles(
    task: Task, metric: str | None, scoring: Scoring | None, reasons: list[Reason], are_obvious: bool
) -> Roles:
    """Return the roles of a task. They `are_obvious` if they are simply those of the protocol that was named."""
    accept = [AcceptedParity(p.name or f"M{p.records[0]}", list(p.records), p.value) for p in task.accept]
    inputs = [q for q in task.inputs if q not in task.circuit.noise_ancillas]
    outputs = task.circuit.scored_qudits(task.outputs)
    return Roles(
        inputs=inputs,
        outputs=list(outputs),
        accept=accept,
        rotations=len(task.inputs) - len(inputs),
        metric=metric,
        logical_state=scoring.state if scoring else None,
        readout=list(scoring.readout) if scoring else [],
        added_checks=scoring.added_checks if scoring else 0,
        decoded=[detector.name for detector in task.decoded],
        reasons=[reason.text for reason in reasons],
        _unit=name_qudit(task.dimension),
        _are_obvious=are_obvious,
        _obvious_reasons=frozenset(reason.text for reason in reasons if reason.is_obvious),
    )


def describe_metric(task: Task, scoring: Scoring | None) -> Reason:
    """Say which figure counts as the error, and why."""
    if task.outputs:
        # A user who gave no input error has chosen no measure, and may well expect an infidelity.
        levels = task.aim.dimension
        factor = "twice" if levels == 2 else f"{levels}/{levels - 1} times"
        return Reason(f"Error: eps_out, which is {factor} the output's infidelity.", is_obvious=bool(task.inputs))
    if scoring is None and task.ideals:
        text = "Error: logical_error, the probability that an observable differs from its value without noise."
        return Reason(text, is_obvious=len(task.ideals) == len(task.observables))
    if scoring is None and task.observables:
        return Reason("Error: none, since every observable is random, and no last readout reads one logical qubit.")
    if scoring is None:
        return Reason("Error: none, since there is no output and no observable.")
    qubits = f"qubit{'s' if len(scoring.readout) > 1 else ''} {_ranges(scoring.readout)}"
    sentences = [
        f"Error: the infidelity of the logical state before the last readout, on {qubits}, since "
        f"L{scoring.observable} is random without noise. That state is {scoring.state}."
    ]
    if scoring.task.state:
        sentences.append("It is scored after the decoder's Pauli correction.")
    if scoring.has_noisy_readout:
        sentences.append("The readout's own errors count only where they hide a fault from a detector.")
    if scoring.added_checks:
        sentences.append(
            f"{scoring.added_checks} more of its stabilizers are post-selected ideally for that figure, except in runs "
            "whose faults flip the observable."
        )
    if scoring.freed_checks:
        sentences.append(f"A run is wrong if any of its {scoring.freed_checks} freed stabilizer(s) fires.")
    return Reason(" ".join(sentences))


def _ranges(numbers: Sequence[int]) -> str:
    """Write numbers in the form that the flags take, such as `0-4,7`."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
