"""Hold a device's calibration, and decide what can be used where it is incomplete or unphysical.

No missing value is ever guessed. A qubit or a coupling that lacks one is left out, and a warning says so.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log

Place = tuple[str, tuple[int, ...]]  # This is an instruction's name with its qubits, such as ("cz", (0, 1)).

MEASURE = "measure"
OPTIONAL = ("id", "reset")  # No export uses these, so a qubit can do without them.
_VIRTUAL = ("rz", "u1", "p")  # A change of frame takes no time and has no error, unless the calibration says otherwise.
_MOST_LISTED = 8
_AGREEMENT = {"rel_tol": 0.1, "abs_tol": 5e-4}  # A readout's mean error and its two rates are often rounded apart.


@dataclass(frozen=True)
class Qubit:
    """This holds one qubit's calibration.

    T1 and T2 are in seconds. `misreads` holds the probabilities of reading a 0 as 1, and a 1 as 0.
    """

    t1: float | None = None
    t2: float | None = None
    misreads: tuple[float, float] | None = None
    is_operational: bool = True


@dataclass(frozen=True)
class Instruction:
    """This holds one gate's average infidelity as `error`, and its `duration` in seconds."""

    error: float | None = None
    duration: float | None = None


@dataclass(frozen=True)
class Device:
    """A device is a calibration of qubits and instructions.

    After `keep_usable`, a value of None stands for a quantity that is taken as ideal.

    Attributes:
        size: The number of qubits, with those that cannot be used.
        dt: The unit of time of its delays, in seconds, if that is known.
        has_feedback: Whether it runs conditional gates. A file does not say, and is taken to allow them.
        left_out: The reason for each qubit and each coupling that cannot be used.
        angle_errors: The radians by which a gate such as `sx`, or one place such as `cz:0,1`, turns too far.
    """

    name: str
    size: int
    qubits: Mapping[int, Qubit]
    instructions: Mapping[Place, Instruction]
    dt: float | None = None
    has_feedback: bool = True
    left_out: Mapping[tuple[int, ...], str] = field(default_factory=dict)
    angle_errors: Mapping[str, float] = field(default_factory=dict)

    @property
    def gate_names(self) -> list[str]:
        return sorted({name for name, _ in self.instructions} - {MEASURE, *OPTIONAL})

    def list_connected_parts(self) -> list[list[int]]:
        """Return the sets of usable qubits that working couplings connect, the largest first."""
        import igraph

        graph = igraph.Graph(self.size, [qubits for _, qubits in self.instructions if len(qubits) == 2])
        return sorted((part for part in graph.connected_components() if part[0] in self.qubits), key=len, reverse=True)


def require_size(size: int) -> None:
    if size > limits.CIRCUIT_QUBITS:
        raise LimitError(f"The device has {size} qubits, past the limit of {limits.CIRCUIT_QUBITS}. Give a part of it.")


def name_place(place: Place) -> str:
    return f"{place[0]}:{','.join(map(str, place[1]))}"


def keep_usable(device: Device) -> Device:
    """Leave out what is dead or lacks a value, and cut each T2 to its physical limit of 2·T1, as Aer does."""
    _require_in_range(device)
    known = {quantity for qubit in device.qubits.values() for quantity in _list_known(qubit)}
    known |= {one for place, entry in device.instructions.items() for one in _list_known_for_gate(place, entry)}
    ideal = {"T1", "T2", "readout error"}.union(*map(_list_needed, device.instructions)) - known
    if ideal:
        log.warning(f"The calibration has no {', no '.join(sorted(ideal))}. Each is taken as ideal.")

    left_out: dict[tuple[int, ...], str] = {}
    for index, qubit in device.qubits.items():
        if fault := _find_fault(qubit, ideal):
            left_out[index,] = fault
    working = {}
    for place, entry in device.instructions.items():
        name, qubits = place
        if missing := sorted(_list_needed(place) - _list_known_for_gate(place, entry) - ideal):
            fault = f"has no {missing[0]}"
        elif name not in (MEASURE, "reset") and (entry.error or 0) >= 1 - 0.5 ** len(qubits):
            fault = f"has the {name} error {entry.error:g}"  # IBM marks a gate that is out of order with the error 1.
        else:
            working[place] = entry
            continue
        if name not in OPTIONAL:
            left_out.setdefault(tuple(sorted(qubits)), fault)
    for index in device.qubits:
        if not any((name, (index,)) in working for name in device.gate_names) or (MEASURE, (index,)) not in working:
            left_out.setdefault((index,), "has no gate or no measurement")
    usable = {index: qubit for index, qubit in device.qubits.items() if (index,) not in left_out}
    working = {place: entry for place, entry in working.items() if usable.keys() >= set(place[1])}
    coupled = {tuple(sorted(qubits)) for _, qubits in working}
    left_out = {qubits: fault for qubits, fault in left_out.items() if qubits not in coupled}
    faults = _join(f"{describe_qubits(qubits)} {fault}" for qubits, fault in left_out.items())
    if not usable:
        raise InputError(
            f"The device has no qubit that can be used: {faults or 'it lists none'}. Check the calibration."
        )
    if left_out:
        log.warning(f"Parts of the device are not used: {faults}.")
    return replace(device, qubits=_limit_t2(usable), instructions=working, left_out=left_out)


def warn_of_unused_readouts(readouts: Mapping[int, Sequence[float | None]]) -> None:
    """Name the qubits for which a file's readout values say more than is used, as they do after one has been edited.

    Each qubit has its probability of misreading 0, that of misreading 1, and their mean.
    """
    unequal, lone = [], []
    for index, (of_zero, of_one, mean) in readouts.items():
        if mean is None:
            continue
        if of_zero is None or of_one is None:
            lone += [str(index)] * (of_zero != of_one)
        elif not math.isclose(mean, (of_zero + of_one) / 2, **_AGREEMENT):
            unequal.append(str(index))
    if unequal:
        log.warning(
            f"The readout error of qubit {_join(unequal, ', ')} is not the mean of its rates for 0 and for 1. Those "
            "two rates are used."
        )
    if lone:
        log.warning(
            f"Qubit {_join(lone, ', ')} has only one of the readout's two rates. Its readout error is used for both."
        )


def warn_of_unequal_directions(instructions: Mapping[Place, Instruction]) -> None:
    """Name the CZ gates whose two entries in a file differ."""
    unequal = [
        name_place((name, qubits))
        for (name, qubits), entry in instructions.items()
        if name == "cz" and qubits[0] < qubits[-1] and instructions.get((name, qubits[::-1]), entry) != entry
    ]
    if unequal:
        log.warning(
            f"The two directions of {_join(unequal)} have different values, though CZ is symmetric. Each gate takes "
            "those of the direction in which it is written. To change a coupling, edit both of its entries."
        )


def describe_qubits(qubits: tuple[int, ...]) -> str:
    return f"{'qubit' if len(qubits) == 1 else 'the coupling'} {'-'.join(map(str, qubits))}"


def _join(items: Iterable[str], separator: str = "; ") -> str:
    listed = list(items)
    more = [f"and {len(listed) - _MOST_LISTED} more"] if len(listed) > _MOST_LISTED else []
    return separator.join([*listed[:_MOST_LISTED], *more])


def _list_known(qubit: Qubit) -> set[str]:
    values = {"T1": qubit.t1, "T2": qubit.t2, "readout error": qubit.misreads}
    return {name for name, value in values.items() if value is not None}


def _list_needed(place: Place) -> set[str]:
    name = place[0]
    if name in _VIRTUAL:
        return set()
    return {f"{name} length"} | (set() if name in (MEASURE, "reset") else {f"{name} error"})


def _list_known_for_gate(place: Place, entry: Instruction) -> set[str]:
    values = {"error": entry.error, "length": entry.duration}
    return {f"{place[0]} {name}" for name, value in values.items() if value is not None}


def _find_fault(qubit: Qubit, ideal: set[str]) -> str | None:
    if not qubit.is_operational:
        return "is not operational"
    if missing := sorted({"T1", "T2", "readout error"} - _list_known(qubit) - ideal):
        return f"has no {missing[0]}"
    if 0 in (qubit.t1, qubit.t2):
        return "has a T1 or a T2 of 0"
    return "has a readout that is no better than a guess" if sum(qubit.misreads or ()) >= 1 else None


def _limit_t2(qubits: dict[int, Qubit]) -> dict[int, Qubit]:
    cut = {index: replace(one, t2=2 * one.t1) for index, one in qubits.items() if one.t1 and (one.t2 or 0) > 2 * one.t1}
    if cut:
        log.warning(f"T2 is above 2*T1 on qubit {_join(map(str, cut), ', ')}. That is unphysical, so 2*T1 is used.")
    return qubits | cut


def _require_in_range(device: Device) -> None:
    def require(what: str, value: float | None, is_time: bool) -> None:
        if value is not None and not 0 <= value <= (float("inf") if is_time else 1):
            wanted = "a time of 0 or more" if is_time else "a probability from 0 to 1"
            raise InputError(f"The {what} is {value:g}{' s' if is_time else ''}. Give {wanted}.")

    for index, qubit in device.qubits.items():
        require(f"T1 of qubit {index}", qubit.t1, is_time=True)
        require(f"T2 of qubit {index}", qubit.t2, is_time=True)
        for rate in qubit.misreads or ():
            require(f"readout error of qubit {index}", rate, is_time=False)
    for place, entry in device.instructions.items():
        require(f"error of {name_place(place)}", entry.error, is_time=False)
        require(f"length of {name_place(place)}", entry.duration, is_time=True)
        if (entry.duration or 0) > 1:
            raise InputError(f"The length of {name_place(place)} is {entry.duration:g} s. Check its unit.")
        if len(set(place[1])) < len(place[1]) or not device.qubits.keys() >= set(place[1]):
            raise InputError(
                f"The gate {name_place(place)} repeats a qubit, or names one that the calibration does not list. "
                "Check that the file is whole."
            )
