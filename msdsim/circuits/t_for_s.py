"""This module restores the T gates of a circuit that was written with S gates so that Stim could simulate it.

Swapping the gates is not enough, because a random measurement result leaves a known Pauli on the qubits, its *frame*.
In `RX 0 1; MZZ 0 1; T 1`, for example, the state after a result of 1 is the state after a result of 0 with an X on one
of the qubits. That does not matter to S, since X·S·X equals S up to a Pauli, but X·T·X is T†.

Feed-forward is therefore added. Each T that a frame would reverse is conjugated by a Pauli that the random result
controls, and the result is added to each detector and observable that its frame flips.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import cast

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.modular import Echelon, set_bits
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.circuits.circuit import Circuit, Conditional, Gate, Measure, Operation, Reset, Rotation
from msdsim.circuits.clifford_part import CliffordPart
from msdsim.circuits.conditions import Parity, reduced
from msdsim.circuits.frames import Frames, anticommuting_gate, is_non_clifford_rotation
from msdsim.circuits.lowering import opened

Lines = str | Sequence[int | str]
_S_GATES = ("s", "sdg")
_PRODUCT_S_GATES = ("spp", "spp_dag")
# A stand-in is a Clifford operation that takes the place of T. Each becomes the rotation with this name, axis and
# angle, in units of π.
_ROTATIONS = {
    "s": ("t", Z_SYMBOL, Fraction(1, 4)),
    "sdg": ("tdg", Z_SYMBOL, Fraction(-1, 4)),
    "i": ("t", Z_SYMBOL, Fraction(1, 4)),
    **dict.fromkeys(["sqrt_x", "sx"], ("r_x", X_SYMBOL, Fraction(1, 4))),
    **dict.fromkeys(["sqrt_x_dag", "sxdg"], ("r_x", X_SYMBOL, Fraction(-1, 4))),
    "sqrt_y": ("r_y", Y_SYMBOL, Fraction(1, 4)),
    "sqrt_y_dag": ("r_y", Y_SYMBOL, Fraction(-1, 4)),
}
_StandIn = Gate | Rotation | Reset


def with_t_for_s(circuit: Circuit, lines: Lines | None = None) -> Circuit:
    """Replace the stand-ins for T by T gates, and add the feed-forward that those need.

    Without `lines`, every S and SPP gate is a stand-in, unless the file already marks its T gates with the tag `S[T]`.
    In `lines`, such as `12,20-30,tag:NAME`, a range selects only the S gates within it, whereas a single line or a tag
    selects a stand-in of any kind.
    """
    if circuit.dimension != 2:
        raise InputError(f"{option('t_for_s', True)} is for a circuit on qubits. Leave it out.")
    operations = circuit.operations
    stand_ins = list(_find_stand_ins(circuit))
    if lines is not None:
        chosen = _choose(stand_ins, lines)
    elif any(isinstance(one, Rotation) and is_non_clifford_rotation(one) and one.tag[:1] == "T" for one in operations):
        chosen = []
    else:
        chosen = [one for one in stand_ins if one.name in (*_S_GATES, *_PRODUCT_S_GATES)]
    replacements: dict[Operation, list[Operation]] = {one: _convert(one) for one in chosen}
    operations = tuple(new for old in operations for new in replacements.get(old, (old,)))
    if not any(map(is_non_clifford_rotation, operations)):
        other = (
            f"If another gate stands for T, name its line, as in {option('t_lines', stand_ins[0].line)}."
            if stand_ins
            else ""
        )
        raise InputError(
            f"{option('t_for_s', True)} puts T for S, and the circuit has neither gate. {other or 'Leave it out.'}"
        )
    try:
        return _with_feed_forward(replace(circuit, operations=operations))
    except LimitError as error:
        raise LimitError(
            f"{option('t_for_s', True)} cannot find the feed-forward: {error} Write the T gates in yourself."
        ) from error


def _find_stand_ins(circuit: Circuit) -> Iterator[_StandIn]:
    """Yield every operation that could be a stand-in for a T gate or for the preparation of a T state."""
    measuring = {one.line for one in circuit.measurements()}  # The reset of an `MRY` prepares no magic state.
    for one in filter(circuit.is_physical, circuit.operations):
        is_gate = isinstance(one, Gate) and one.name in _ROTATIONS and one.power == 1 and (one.name != "i" or one.tag)
        is_product = isinstance(one, Rotation) and one.name in _PRODUCT_S_GATES
        is_reset = isinstance(one, Reset) and one.symbol == Y_SYMBOL and one.line not in measuring
        if is_gate or is_product or is_reset:
            yield cast(_StandIn, one)


def _convert(stand_in: _StandIn) -> list[Operation]:
    if isinstance(stand_in, Rotation):
        return [replace(stand_in, name=stand_in.name.replace("s", "t", 1), half_turns=stand_in.half_turns / 2)]
    name, symbol, angle = _ROTATIONS["s" if isinstance(stand_in, Reset) else stand_in.name]
    kept = {field: getattr(stand_in, field) for field in ("line", "label", "tag", "is_noiseless")}
    rotation = Rotation(name, stand_in.qudits, (symbol,), angle, **kept)
    return [replace(stand_in, symbol=X_SYMBOL), rotation] if isinstance(stand_in, Reset) else [rotation]


def _choose(stand_ins: list[_StandIn], lines: Lines) -> list[_StandIn]:
    by_item = defaultdict(list)
    for one in stand_ins:
        by_item[str(one.line)].append(one)
        by_item[f"tag:{one.tag}"].append(one)
    chosen = []
    for item in re.findall(r"[^\s,]+", ",".join(map(str, np.ravel(lines)))) or [""]:
        if span := re.fullmatch(r"(\d{1,9})-(\d{1,9})", item):
            first, last = int(span[1]), int(span[2])
            named = [one for one in stand_ins if one.name in _S_GATES and first <= (one.line or 0) <= last]
        else:
            named = by_item[item.lstrip("0")]
        if not named:
            known = ", ".join(map(str, list(dict.fromkeys(one.line for one in stand_ins))[:12])) or "none"
            raise InputError(
                f"{option('t_lines')} names `{item[:40]}`, which has no S gate. A single line or tag:NAME also takes "
                f"SQRT_X, SQRT_Y, SPP, their inverses, RY and a tagged I. The first lines with a stand-in are: {known}."
            )
        chosen += named
    return chosen


def _with_feed_forward(circuit: Circuit) -> Circuit:
    """Conjugate each rotation by a Pauli that the relevant random results control, and update the parities."""
    operations = circuit.operations
    events = [one for one in operations if isinstance(one, Measure) or is_non_clifford_rotation(one)]
    if len(events) > limits.FEED_FORWARD_EVENTS:
        raise LimitError(f"the circuit has more than {limits.FEED_FORWARD_EVENTS:,} measurements and T gates.")
    time_of = {event: time for time, event in enumerate(events)}
    causes = _find_causes(operations, time_of)
    time_of_record = {one.record: time for one, time in time_of.items() if isinstance(one, Measure)}

    def corrected(parity: Parity) -> Parity:
        added = (cause for record in parity.records for cause in causes[time_of_record[record]])
        return replace(parity, records=reduced([*parity.records, *added], 2))

    def conjugated(operation: Operation) -> list[Operation]:
        if not (
            isinstance(operation, Rotation)
            and is_non_clifford_rotation(operation)
            and (fed := causes[time_of[operation]])
        ):
            return [operation]
        flip = Conditional(anticommuting_gate(operation.qudits, operation.symbols, operation.line), Parity((*fed,), 1))
        return [flip, operation, replace(flip)]

    return replace(
        circuit,
        operations=tuple(step for operation in operations for step in conjugated(operation)),
        detectors=tuple(_choose_parity(one, corrected(one)) for one in circuit.detectors),
        observables={index: _choose_parity(one, corrected(one)) for index, one in circuit.observables.items()},
    )


def _choose_parity(written: Parity, corrected: Parity) -> Parity:
    """Return the corrected parity, unless the correction cancels the parity's own last record.

    That happens if the last result is itself random. The corrected parity would then always pass, hiding that it is
    random.
    """
    return corrected if not written.records or max(written.records) in corrected.records else written


def _find_causes(operations: Sequence[Operation], time_of: dict) -> list[list[int]]:
    """Return, for each measurement and rotation in time order, the random results whose frames flip or reverse it."""
    frames = Frames()
    gauges = []
    for operation in reversed(list(opened(operations))):
        gauges.append(frames.find_gauge(operation))
        if isinstance(operation, Measure):
            frames.watch([operation.record], 1 << time_of[operation])
        elif isinstance(operation, Rotation) and operation in time_of:
            frames.mark(operation.qudits, operation.symbols, 1 << time_of[operation])
        frames.step_back(operation)
    events = list(time_of)
    # In echelon form, a row whose first bit is a measurement is the frame that its random result leaves.
    rows = Echelon([*gauges, *frames.z.values()]).rows
    frame_of = {time: row for time, (row, _) in sorted(rows.items()) if isinstance(events[time], Measure)}
    starts = sum(1 << time for time in frame_of)
    for time in reversed(frame_of):  # Reduce each frame so that it flips no other random result.
        for later in set_bits(frame_of[time] & starts ^ 1 << time):
            frame_of[time] ^= frame_of[later]
    causes: list[list[int]] = [[] for _ in events]
    for start, frame in frame_of.items():
        for time in set_bits(frame):
            causes[time].append(events[start].record)
    return causes


def find_gates_to_invert(effects: CliffordPart) -> Iterator[Rotation]:
    """Yield T gates whose inversion could make every tracked sum deterministic, or nothing if no such set exists.

    A sum that anticommutes with some T gates is deterministic only if their phases add up to the same total in every
    run of the Clifford part. A gauge operator must therefore reverse as many T as T† among those gates, modulo 4. Each
    such requirement is one linear equation over GF(2) for the set of gates to invert.
    """
    if not effects.are_commuting_t_gates:
        return
    reversals = [row for row, _ in Echelon(gauge >> effects.first_bit for gauge in effects.gauges).rows.values()]
    equations = Echelon()
    for bit in range(effects.first_bit):
        crossed = sum((axis >> bit & 1) << index for index, axis in enumerate(effects.axes))
        for row in {crossed & reversal for reversal in reversals}:
            wanted = (row.bit_count() // 2 + (row & effects.signs).bit_count()) % 2
            if row.bit_count() % 2 or equations.reduced(row, wanted) == (0, 1):
                return
            equations.add(row, wanted)
    yield from (effects.rotations[index] for index in set_bits(equations.solution()))
