"""sinter's decoders on a task, with the error model that Stim gives for its Clifford proxy.

For matching, a syndrome's confidence is its *complementary gap*: how much heavier the best matching is with the other
value of the observable. The observable is first moved to the graph's boundary, where it can be one more detector.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.errors import InputError, import_extra, option, require_choice
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.circuits.gates import is_clifford
from msdsim.circuits.proxy import with_plain_readout, with_s_for_t
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task

OPTIMAL = "optimal"
MATCHING = "pymatching"
NO_DECODER = "vacuous"
_DECIBELS = 10 / np.log(10)  # Of a matching's weight, which is a logarithm of odds.
_FAR = 100.0  # The weight of an edge that lets a value of the observable be matched where no error gives it.


class Decode(NamedTuple):
    """From rows of packed detectors: to rows of packed observables, and to each row's confidence.

    That is its gap, for a decoder that `is_matching`. For another it is minus the number of detectors that fired.
    """

    flips: Callable[[Array], Array]
    gaps: Callable[[Array], Array] | None
    is_matching: bool = False


def as_sampled(task: Task) -> Task:
    """With the decoded detectors after the post-selected ones, and only the observables that have a reference."""
    judged = tuple(task.observables[place] for place in task.ideals)
    return replace(task, accept=(*task.accept, *task.decoded), observables=judged, decoded=())


def error_model(task: Task, decoder: Any) -> Any:
    """The error model of a task with no inputs.

    Errors that trip a check and cannot be matched are left out: no kept run has one alone.
    """
    import stim

    if task.inputs:
        raise InputError(
            f"sinter's decoders take a circuit that makes its own states. Use {option('decoder', 'optimal')}."
        )
    whole = as_sampled(task)
    is_proxy = all(is_clifford(gate, 2) for gate in task.circuit.gates())
    reason = ""
    for rewrite in [lambda circuit: circuit] if is_proxy else [with_s_for_t, with_plain_readout]:
        circuit = stim.Circuit(write_task(replace(whole, circuit=rewrite(whole.circuit)), eps=0))
        try:
            model = circuit.detector_error_model(
                decompose_errors=True, ignore_decomposition_failures=True, approximate_disjoint_errors=True
            ).flattened()
            break
        except ValueError as error:
            reason = one_line(str(error).splitlines()[0])
    else:
        raise InputError(
            f"Stim gives no error model for this circuit with S for T: {reason} Use {option('decoder', 'optimal')}."
        )
    if not (isinstance(decoder, str) and decoder.startswith((MATCHING, "fusion"))):
        return model
    kept = stim.DetectorErrorModel()
    for line in model:
        parts = (
            [[one.val for one in group if one.is_relative_detector_id()] for group in line.target_groups()]
            if line.type == "error"
            else []
        )
        if all(len(part) <= 2 for part in parts):
            kept.append(line)
        elif min(min(part) for part in parts if part) >= len(task.accept):
            names = ", ".join(whole.accept[index].name for index in max(parts, key=len))
            raise InputError(
                f"This error model cannot be matched: one error flips {names}, and does not split into errors that "
                f"flip two detectors. Post-select one of those, or use {option('decoder', 'optimal')}, or a decoder "
                "for hypergraphs."
            )
    kept.append("detector", [], [stim.target_relative_detector_id(len(whole.accept) - 1)])
    kept.append("logical_observable", [], [stim.target_logical_observable_id(len(whole.observables) - 1)])
    return kept


def compiled(decoder: Any, model: Any) -> Decode:
    """`decoder` is a name of sinter's, or a `sinter.Decoder`."""
    sinter = import_extra("sinter", "decoding", "A decoder other than `optimal`")
    if decoder == MATCHING and (by_gap := _by_gap(model)) is not None:
        return by_gap
    if isinstance(decoder, str):
        require_choice("decoder", decoder, [OPTIMAL, *sinter.BUILT_IN_DECODERS])
    chosen = sinter.BUILT_IN_DECODERS[decoder] if isinstance(decoder, str) else decoder
    try:
        ready = chosen.compile_decoder_for_dem(dem=model)
    except (ImportError, NotImplementedError, AttributeError, ValueError) as error:
        raise InputError(f"The decoder cannot be set up for this circuit: {one_line(str(error))[:300]}") from error
    return Decode(
        lambda rows: ready.decode_shots_bit_packed(bit_packed_detection_event_data=rows),
        None if decoder == NO_DECODER else lambda rows: -np.bitwise_count(rows).sum(axis=1, dtype=float),
    )


def _by_gap(model: Any) -> Decode | None:
    """None with several observables, or if a loop of the graph flips the observable, as on a torus."""
    pymatching = import_extra("pymatching", "decoding", "The decoder pymatching")
    plain = pymatching.Matching.from_detector_error_model(model)
    edges = plain.edges()
    count = model.num_detectors
    if model.num_observables != 1 or (sides := _sides(edges, count)) is None:
        return None
    # With its own node, the observable is its parity there plus that of the syndrome on one side.
    graph = pymatching.Matching()
    for one, other, edge in edges:
        if other is None and bool(edge["fault_ids"]) == sides[one]:
            graph.add_boundary_edge(one, weight=edge["weight"])
        else:
            graph.add_edge(one, count if other is None else other, weight=edge["weight"])
    for node in range(count + 1):
        graph.add_boundary_edge(node, weight=_FAR, merge_strategy="keep-original")
    for node in range(count):
        plain.add_boundary_edge(node, weight=_FAR, merge_strategy="keep-original")

    def gaps(rows: Array) -> Array:
        wider = np.pad(rows, ((0, 0), (0, count // 8 + 1 - rows.shape[1])))
        _, without = graph.decode_batch(wider, return_weights=True, bit_packed_shots=True)
        wider[:, count // 8] |= 1 << count % 8
        _, with_it = graph.decode_batch(wider, return_weights=True, bit_packed_shots=True)
        return abs(with_it - without) * _DECIBELS

    return Decode(lambda rows: plain.decode_batch(rows, bit_packed_shots=True, bit_packed_predictions=True), gaps, True)


def _sides(edges: list[Any], count: int) -> Array | None:
    """A side for each detector, so that an inner edge flips the observable just where it joins the two sides."""
    neighbours: list[list[tuple[int, bool]]] = [[] for _ in range(count)]
    for one, other, edge in edges:
        if other is not None:
            neighbours[one].append((other, bool(edge["fault_ids"])))
            neighbours[other].append((one, bool(edge["fault_ids"])))
    sides: dict[int, bool] = {}
    for root in range(count):
        waiting = [] if root in sides else [(root, False)]
        while waiting:
            node, side = waiting.pop()
            if node not in sides:
                sides[node] = side
                waiting += [(other, side != flips) for other, flips in neighbours[node]]
            elif sides[node] != side:
                return None
    return np.array([sides[node] for node in range(count)], bool)
