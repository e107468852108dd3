"""Build the error model that a task's decoder is compiled from, which is Stim's, msdsim's own, or the user's.

Detectors keep the numbers and coordinates that they have in the circuit file. A circuit with T gates is modelled with S
gates in their place.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.errors import InputError, log, option
from msdsim.base.files import one_line
from msdsim.base.modular import Echelon, set_bits
from msdsim.circuits.proxy import with_plain_readout, with_s_for_t
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import format_arguments
from msdsim.engines.decoding import CONDITIONED, MATCHING, NO_DECODER, OPTIMAL
from msdsim.engines.decoding.graph import Edge, Graph, weigh_edges
from msdsim.engines.plans import Parameters
from msdsim.engines.sampling.layout import ShotLayout

SplitError = tuple[float, tuple[Edge, ...]]
_MOST_LEFT_OUT = 0.01  # A graph that leaves out more than this fraction of the errors' probability gets a warning.
_MOST_MISMATCH = 0.01  # A user's model is refused if this fraction of the errors flips its conjugate differently.


class DecoderModel(NamedTuple):
    """This holds the error model that a decoder is compiled from, and relates its columns to those of a shot.

    Attributes:
        source: A `Graph` for msdsim's own matching, and otherwise a `stim.DetectorErrorModel`.
        detectors: The number of detectors that the decoder reads.
        observables: The number of the decoder's predictions that are used.
        conjugate_shift: A bit mask of the detectors by which the model's conjugate operator differs from msdsim's.
        is_of_a_state: Whether the model's last observable is the conjugate of a logical state.
    """

    source: Any
    detectors: int
    observables: int
    conjugate_shift: int = 0
    is_of_a_state: bool = False

    @property
    def left_out(self) -> float | None:
        """Return the total probability of the errors that the matching graph omits, or None if that is not known."""
        return self.source.left_out if isinstance(self.source, Graph) else None


class ErrorModels:
    """Build and cache a task's error model at each point.

    `at(point)` returns the `DecoderModel`, or raises `InputError` if the task's decoder cannot take it.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.layout = task, ShotLayout.from_task(task)
        self.at = functools.cache(self._build)

    @functools.cached_property
    def shots(self) -> Any:
        """Return the task's `ShotModel`. It is imported late, since Stim's model does not need numba."""
        from msdsim.engines.sampling.mechanisms import build_shot_model

        return build_shot_model(self.task)

    def _build(self, point: Parameters) -> DecoderModel:
        task, layout = self.task, self.layout
        decoder = task.decoder if isinstance(task.decoder, str) else ""
        model = DecoderModel(None, len(layout.detectors), layout.predicted, is_of_a_state=task.state is not None)
        if task.decoder in (None, NO_DECODER):
            return model
        if task.inputs:
            raise InputError(
                f"This decoder takes a circuit that makes its own states. Use {option('decoder', OPTIMAL)}."
            )
        if decoder == CONDITIONED:
            return model._replace(source=self._conditioned(point))
        if task.decoder_model is not None:
            source, model = self._users(model)
        else:
            source = self._of_the_state(point) if task.state else self._stims(point)
        if decoder.startswith((MATCHING, "fusion")):
            errors = _matchable(read_errors(source), layout)
            if task.decoder_model is None:
                _warn_of_false_splits(errors)
            if decoder == MATCHING:
                used = (1 << layout.predicted) - 1
                errors = [(own, tuple(Edge(ends, flips & used) for ends, flips in parts)) for own, parts in errors]
                return model._replace(source=Graph(model.detectors, layout.predicted, weigh_edges(errors)))
            source = _write_model(errors, [()] * model.detectors, source.num_observables)
        return model._replace(source=source)

    def _conditioned(self, point: Parameters) -> Graph:
        from msdsim.engines.decoding.conditioned import build_graph

        graph = build_graph(self.shots, point)
        total = sum(1 / (1 + np.exp(weight)) for weight in graph.weights.values())
        if (left_out := graph.left_out or 0.0) > _MOST_LEFT_OUT * total:
            log.warning(
                f"The matching graph leaves out errors with a total probability of {left_out:.2g}, since they "
                f"do not split into edges. Its edges have {total:.2g} in all. The figures are right for this decoder, "
                "but a decoder for hypergraphs may do far better."
            )
        return graph

    def _stims(self, point: Parameters) -> Any:
        import stim

        task = self.task.scaled(point.noise_scale, point.rates)
        is_proxy = task.is_clifford
        reason = ""
        rewrites = [lambda circuit: circuit] if is_proxy else [with_s_for_t, with_plain_readout]
        has_gauges = not all(one.is_certain for one in self.layout.detectors)
        for allows_gauges in [False, True][: 1 + has_gauges]:
            for rewrite in rewrites:
                try:
                    circuit = stim.Circuit(self.layout.program(replace(task, circuit=rewrite(task.circuit)), eps=0))
                    return circuit.detector_error_model(
                        decompose_errors=True,
                        ignore_decomposition_failures=True,
                        approximate_disjoint_errors=True,
                        allow_gauge_detectors=allows_gauges,
                    ).flattened()
                except InputError:
                    reason = "it has a gate or a channel that Stim lacks."
                except ValueError as error:
                    reason = one_line(str(error).splitlines()[0])
        raise InputError(
            f"Stim gives no error model for this circuit{'' if is_proxy else ' with S for T'}: {reason} "
            f"Use {option('decoder', CONDITIONED)} if its noise is Pauli noise, or {option('decoder', OPTIMAL)}."
        )

    def _of_the_state(self, point: Parameters) -> Any:
        """Build the error model of a logical state from msdsim's own list of faults.

        Stim cannot give a model with both the readout and its conjugate, since no state makes both deterministic.
        """
        from msdsim.engines.decoding.conditioned import Errors
        from msdsim.engines.decoding.splitting import Splitter

        errors = Errors.at(self.shots, point)
        splitter = Splitter(self.shots, (1 << len(self.layout.detectors)) - 1)
        wholes = list(zip(errors.mechanisms.probabilities.tolist(), map(splitter.as_edge, errors.flips), strict=True))
        pairs = zip(wholes, splitter.split_all(wholes), strict=True)
        split = [(own, parts or (whole,)) for (own, whole), parts in pairs if any(whole)]
        return _write_model(split, [one.coordinates for one in self.layout.detectors], self.layout.predicted)

    def _users(self, model: DecoderModel) -> tuple[Any, DecoderModel]:
        import stim

        layout, name = self.layout, option("decoder_model")
        source = stim.DetectorErrorModel(self.task.decoder_model)
        if source.num_detectors <= (last := max(layout.decoded)):
            raise InputError(
                f"{name} has {source.num_detectors} detectors, and the circuit decodes D{last}. Give the model of "
                "this circuit, with the file's own numbers."
            )
        if source.num_observables < layout.predicted:
            state = self.task.state
            raise InputError(
                f"To score a magic state, {name} needs the readout as L{state.observable} and its conjugate, the axis "
                f"of the T rotation, as L{layout.conjugate}. Add that observable, or leave the model out and use "
                f"{option('decoder', CONDITIONED)}."
                if state
                else f"{name} lacks the circuit's L{layout.predicted - 1}. Give the model of this circuit."
            )
        shift = self._align_conjugate(read_errors(source)) if self.task.state else 0
        return source.flattened(), model._replace(detectors=source.num_detectors, conjugate_shift=shift)

    def _align_conjugate(self, theirs: list[SplitError]) -> int:
        """Return a bit mask of the detectors by which the user's conjugate operator differs from msdsim's.

        Either operator may have been multiplied by any stabilizer. Each error that appears in both models with the same
        detectors gives one linear equation for the difference. Where equations conflict, the likelier error decides.
        """
        from msdsim.engines.decoding.conditioned import Errors

        layout, shots = self.layout, self.shots
        known: dict[int, set[int]] = {}
        for _, parts in theirs:
            detectors = sum(1 << node for node in functools.reduce(set.__xor__, (set(ends) for ends, _ in parts)))
            known.setdefault(detectors, set()).add(sum(flips >> layout.conjugate & 1 for _, flips in parts) % 2)
        errors, equations = Errors.at(shots, Parameters()), Echelon()
        visible, conjugate = (1 << len(layout.detectors)) - 1, shots.first_observable + layout.conjugate
        unknowns = visible | (1 << shots.bits) - (4 << conjugate)
        totals = [0.0, 0.0]
        for own, flips in sorted(zip(errors.mechanisms.probabilities.tolist(), errors.flips, strict=True))[::-1]:
            if flips & visible and len(labels := known.get(flips & visible, ())) == 1:
                differs = min(labels) ^ flips >> conjugate & 1
                totals[equations.reduced(flips & unknowns, differs) == (0, 1)] += own
                equations.add(flips & unknowns, differs)
        if totals[1] >= _MOST_MISMATCH * totals[0]:
            raise InputError(
                f"L{layout.conjugate} of {option('decoder_model')} is not the conjugate of this circuit's readout: the "
                f"circuit's errors do not flip it as they flip the axis of the T rotation. Correct it, or leave the "
                f"model out and use {option('decoder', CONDITIONED)}."
            )
        return equations.solution() & visible


def read_errors(model: Any) -> list[SplitError]:
    """Return each error of a Stim detector error model, as its probability and its parts."""
    errors = []
    for line in str(model.without_tags().flattened()).splitlines():
        if line.startswith("error"):
            probability, _, targets = line[len("error(") :].partition(")")
            errors.append((float(probability), tuple(map(_read_part, targets.split("^")))))
    return errors


@functools.lru_cache(maxsize=2**16)
def _read_part(text: str) -> Edge:
    detectors: set[int] = set()
    observables = 0
    for target in text.split():
        if target[0] == "D":
            detectors ^= {int(target[1:])}
        else:
            observables ^= 1 << int(target[1:])
    return Edge(tuple(sorted(detectors)), observables)


def _write_model(errors: Iterable[SplitError], coordinates: Sequence[Sequence[float]], observables: int) -> Any:
    import stim

    def write(edge: Edge) -> str:
        return " ".join([*(f"D{node}" for node in edge.detectors), *(f"L{at}" for at in set_bits(edge.observables))])

    lines = [f"error({own!r}) {' ^ '.join(map(write, filter(any, parts)))}" for own, parts in errors]
    lines += [f"detector{format_arguments(place)} D{number}" for number, place in enumerate(coordinates)]
    return stim.DetectorErrorModel("\n".join([*lines, f"logical_observable L{observables - 1}"]))


def _matchable(errors: list[SplitError], layout: ShotLayout) -> list[SplitError]:
    """Return the errors whose parts each flip at most two detectors.

    Any other error is dropped if it fires a check, since no accepted run has it alone. Otherwise it raises
    `InputError`.
    """
    quiet = set(np.flatnonzero(layout.is_quiet).tolist())
    kept = []
    for own, parts in errors:
        widest = max((edge.detectors for edge in parts), key=len)
        if len(widest) <= 2:
            kept.append((own, parts))
        elif all(quiet.isdisjoint(edge.detectors) for edge in parts):
            raise InputError(
                f"This error model cannot be matched: one error flips {', '.join(f'D{node}' for node in widest)}, and "
                f"does not split into errors that flip two detectors. Use {option('decoder', CONDITIONED)} or a "
                "decoder for hypergraphs, or post-select one of those detectors."
            )
    return kept


def _warn_of_false_splits(errors: list[SplitError]) -> None:
    """Warn if an error on two detectors is split into halves that never occur alone, which hides the true edge."""
    whole = {parts[0] for _, parts in errors if len(parts) == 1}
    for _, parts in errors:
        if [len(part.detectors) for part in parts] == [1, 1] and not whole.issuperset(parts):
            first, second = (part.detectors[0] for part in parts)
            log.warning(
                f"The error model splits an error that flips D{first} and D{second} into parts that do not occur "
                f"alone, so the matching graph misrepresents it. {option('decoder', CONDITIONED)} keeps it whole."
            )
            return
