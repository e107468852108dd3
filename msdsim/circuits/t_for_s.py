"""Puts T gates where a circuit's authors wrote S for Stim's sake, with the feed-forward that T then needs.

A random result leaves a Pauli frame. S tolerates that, since X·S·X is S up to a Pauli, but X·T·X is T†. So each T that
a frame would reverse is conjugated by a Pauli that is fed from that result, and the result joins each detector and
observable that its frame flips. In `RX 0 1; MZZ 0 1; T 1`, a result of 1 is the run with 0 and an X on qubit 0 or 1.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.modular import Echelon, set_bits
from msdsim.base.paulis import Z_SYMBOL
from msdsim.circuits.circuit import Circuit, Conditional, Gate, Measure, Operation, Rotation
from msdsim.circuits.conditions import Parity, reduced
from msdsim.circuits.frames import Frames, anticommuting_gate, is_turn
from msdsim.circuits.lowering import opened
from msdsim.circuits.skeleton import Turns

Lines = str | Sequence[int | str]
_ANGLES = {"s": Fraction(1, 4), "sdg": Fraction(-1, 4)}


def with_t_for_s(circuit: Circuit, lines: Lines | None = None) -> Circuit:
    """Puts T for S, with its feed-forward.

    `lines` chooses among the S gates, as in `12,20-30,tag:NAME`. A file that tags some as `S[T]` has chosen those.
    """
    if circuit.dimension != 2:
        raise InputError(f"{option('t_for_s', True)} is for a circuit on qubits. Leave it out.")
    operations = circuit.operations
    s_gates = [one for one in operations if isinstance(one, Gate | Rotation) and _as_t(one)]
    if lines is not None:
        chosen = _on_lines(s_gates, lines)
    else:
        has_chosen = any(isinstance(one, Rotation) and is_turn(one) and one.tag[:1] == "T" for one in operations)
        chosen = [] if has_chosen else s_gates
    t_of = {gate: _as_t(gate) for gate in chosen}
    converted = replace(circuit, operations=tuple(t_of.get(one) or one for one in operations))  # type: ignore[arg-type]
    if not any(map(is_turn, converted.operations)):
        raise InputError(f"{option('t_for_s', True)} puts T for S, and the circuit has neither gate. Leave it out.")
    try:
        return _with_feed_forward(converted)
    except LimitError as error:
        raise LimitError(
            f"{option('t_for_s', True)} cannot find the feed-forward: {error} Write the T gates in yourself."
        ) from error


def _as_t(gate: Gate | Rotation) -> Rotation | None:
    if isinstance(gate, Rotation):
        is_s = gate.name in ("spp", "spp_dag")
        return replace(gate, name=gate.name.replace("s", "t", 1), half_turns=gate.half_turns / 2) if is_s else None
    if gate.name not in _ANGLES or gate.power != 1:
        return None
    named = {name: getattr(gate, name) for name in ("line", "label", "tag", "is_noiseless")}
    return Rotation(gate.name.replace("s", "t"), gate.qudits, (Z_SYMBOL,), _ANGLES[gate.name], **named)


def _on_lines(s_gates: list[Gate | Rotation], lines: Lines) -> list[Gate | Rotation]:
    chosen = []
    for item in re.findall(r"[^\s,]+", lines if isinstance(lines, str) else ",".join(map(str, lines))) or [""]:
        if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item):
            named = [gate for gate in s_gates if int(span[1]) <= (gate.line or 0) <= int(span[2] or span[1])]
        else:
            named = [gate for gate in s_gates if item == f"tag:{gate.tag}"]
        if not named:
            known = ", ".join(map(str, list(dict.fromkeys(gate.line for gate in s_gates))[:12])) or "none"
            raise InputError(
                f"{option('t_lines')} names `{item[:40]}`, which has no S gate. Give lines, ranges or tag:NAME. "
                f"The first lines with one are: {known}."
            )
        chosen += named
    return chosen


def _with_feed_forward(circuit: Circuit) -> Circuit:
    """Conjugates each rotation by a Pauli from the random results that reverse it, and adds those to the parities."""
    operations = circuit.operations
    events = [one for one in operations if isinstance(one, Measure) or is_turn(one)]
    time_of = {event: time for time, event in enumerate(events)}
    causes = _causes(operations, time_of)
    time_of_record = {one.record: time for one, time in time_of.items() if isinstance(one, Measure)}

    def healed(parity: Parity) -> Parity:
        times = sum(1 << time_of_record[record] for record in parity.records)
        return replace(parity, records=reduced([*parity.records, *causes(times)], 2))

    def conjugated(operation: Operation) -> list[Operation]:
        if not (isinstance(operation, Rotation) and is_turn(operation) and (fed := causes(1 << time_of[operation]))):
            return [operation]
        flip = Conditional(anticommuting_gate(operation.qudits, operation.symbols, operation.line), Parity(fed, 1))
        return [flip, operation, replace(flip)]

    return replace(
        circuit,
        operations=tuple(step for operation in operations for step in conjugated(operation)),
        detectors=tuple(_unless_emptied(one, healed(one)) for one in circuit.detectors),
        observables={index: _unless_emptied(one, healed(one)) for index, one in circuit.observables.items()},
    )


def _unless_emptied(written: Parity, healed: Parity) -> Parity:
    """A result that is random in itself would cancel against its own frame, and then always pass."""
    return healed if not written.records or max(written.records) in healed.records else written


def _causes(operations: Sequence[Operation], time_of: dict) -> Callable[[int], tuple[int, ...]]:
    """Gives the random results whose frames flip an odd number of some events: measurements and turns, by time."""
    frames = Frames()
    gauges = []
    for operation in reversed(list(opened(operations))):
        gauges.append(frames.gauge_of(operation))
        if isinstance(operation, Measure):
            frames.watch([operation.record], 1 << time_of[operation])
        elif isinstance(operation, Rotation) and operation in time_of:
            frames.mark(operation.qudits, operation.symbols, 1 << time_of[operation])
        frames.step_back(operation)
    events = list(time_of)
    # In echelon form, a row that starts at a measurement is the frame which that result leaves.
    rows = Echelon([*gauges, *frames.z.values()]).rows
    frame_of = {time: row for time, (row, _) in sorted(rows.items()) if isinstance(events[time], Measure)}
    starts = sum(1 << time for time in frame_of)
    for time in reversed(frame_of):  # Each frame is to flip no other random result.
        for later in set_bits(frame_of[time] & starts ^ 1 << time):
            frame_of[time] ^= frame_of[later]
    return lambda times: tuple(events[at].record for at, frame in frame_of.items() if (frame & times).bit_count() % 2)


def pattern_to_try(turns: Turns) -> Iterator[Rotation]:
    """The T gates to invert, so that each sum of the sweep could be certain. None if no pattern can do that.

    A sum that anticommutes with some T gates is certain only if their phases add up alike in every run of the skeleton.
    A gauge that reverses w of them must therefore reverse as many T as T†, modulo 4. That is one linear equation.
    """
    if not turns.are_commuting_t_gates:
        return
    reversals = [row for row, _ in Echelon(gauge >> turns.first_bit for gauge in turns.gauges).rows.values()]
    equations = Echelon()
    for bit in range(turns.first_bit):
        crossed = sum((axis >> bit & 1) << turn for turn, axis in enumerate(turns.axes))
        for row in {crossed & reversal for reversal in reversals}:
            wanted = (row.bit_count() // 2 + (row & turns.signs).bit_count()) % 2
            if row.bit_count() % 2 or equations.reduced(row, wanted) == (0, 1):
                return
            equations.add(row, wanted)
    inverted = 0
    for turn, (row, wanted) in sorted(equations.rows.items(), reverse=True):
        inverted |= ((row & inverted).bit_count() + wanted) % 2 << turn
    yield from (turns.rotations[turn] for turn in set_bits(inverted))
