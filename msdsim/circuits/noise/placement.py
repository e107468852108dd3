"""This module applies the rules of a `Noise` to a circuit as it is written, once at each site that a rule matches.

In `H 0; CX 0 1` with both qubits as inputs, H takes one-qubit noise, qubit 1 idles for one layer, and CX takes
two-qubit noise. A conditional gate takes a rule's noise whether or not its condition holds, but it takes the error of a
Qiskit noise model only if the gate is applied.
"""

import itertools
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from msdsim.base.errors import InputError, log, option
from msdsim.base.paulis import X_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import BiasedDepolarizing, BitFlip, Depolarizing, MeasurementError, PauliChannel
from msdsim.circuits.circuit import (
    ERASURE_TAG,
    PART,
    AddedNoise,
    Block,
    Circuit,
    Conditional,
    Measure,
    Operation,
    Reset,
    Unitary,
)
from msdsim.circuits.conditions import Parity
from msdsim.circuits.noise.device_noise import add_device_noise
from msdsim.circuits.noise.pauli_twirl import APPROXIMATE, twirl_noise
from msdsim.circuits.noise.qiskit_model import ModelErrors
from msdsim.circuits.noise.sites import (
    Site,
    describe_ideal_layers,
    get_instruction,
    idle_in_every_layer,
    idle_while_in_use,
)
from msdsim.circuits.rotations import parse_pauli_letters
from msdsim.circuits.task import Task
from msdsim.protocol.noise import Noise
from msdsim.protocol.noise_rules import (
    SITE_NAMES,
    DeviceRule,
    Effect,
    FlagRule,
    ModelRule,
    NoiseRule,
    SiteKind,
    TwirlRule,
    standard_name,
)


def with_noise(task: Task, noise: Noise, warn: bool = True) -> Task:
    """Return the task with noise whose rates can be changed by a sweep of the noise options.

    The herald of each erasure is post-selected at 0. If `warn` is true, a warning names the rules that matched nothing.
    """
    if not noise:
        return task
    circuit, warnings = place_noise(task.circuit, noise, task.inputs.keys(), task.outputs, is_swept=True)
    for warning in warnings if warn else ():
        log.warning(warning)
    return replace(task, circuit=circuit, accept=(*task.accept, *circuit.detectors[len(task.circuit.detectors) :]))


def add_noise(circuit: Circuit, noise: Noise) -> Circuit:
    """Return the circuit with the noise built in, so that no sweep of a noise option changes it.

    Idle noise depends on the inputs and the outputs, which are not known yet. The result therefore remembers the
    circuit without this noise, so that `roles.py` can place the noise again.
    """
    before, earlier = circuit.split_off_noise()
    noisy, warnings = place_noise(circuit, noise, may_wait_more=True)
    for warning in warnings:
        log.warning(warning)
    return replace(noisy, added_noise=AddedNoise(before, (*earlier, noise), noisy.operations))


def place_noise(
    circuit: Circuit,
    noise: Noise,
    inputs: Collection[int] = (),
    outputs: tuple[int, ...] = (),
    *,
    is_swept: bool = False,
    may_wait_more: bool = False,
) -> tuple[Circuit, list[str]]:
    """Return the noisy circuit, and warnings about the rules that matched nothing.

    With `is_swept`, each channel remembers the noise option that sets its rate. With `may_wait_more`, the circuit has
    yet to get its inputs and outputs, which may add idle sites, so there is no warning about an unmatched idle rule.
    """
    by_preset: dict[str | None, list[NoiseRule]] = {}
    for rule in noise.rules if noise else ():
        if isinstance(rule, DeviceRule):
            circuit = add_device_noise(circuit, rule.device, inputs, circuit.scored_qudits(outputs))
        elif not isinstance(rule, TwirlRule):
            by_preset.setdefault(rule.preset if isinstance(rule, FlagRule) else None, []).append(rule)
    warnings: list[str] = []
    for preset, rules in by_preset.items():
        placement = _Placement(circuit, rules, is_swept)
        if preset:
            _require_in_range(preset, rules, circuit.dimension)
            notes = dict.fromkeys([*circuit.notes, *describe_ideal_layers(circuit)])
            circuit = replace(placement.apply(idle_in_every_layer(circuit, inputs, preset)), notes=tuple(notes))
        else:
            operations = placement.open_blocks([one for one in circuit.operations if one not in circuit.ideal])
            sites = idle_while_in_use(circuit, operations, inputs, circuit.scored_qudits(outputs), rules)
            ideal = [one for one in circuit.operations if one in circuit.ideal] if circuit.ideal else []
            circuit = placement.apply(itertools.chain(sites, ideal))
            placement.require_gates_found()
            warnings = placement.list_unmatched(may_wait_more)
    if any(isinstance(rule, TwirlRule) for rule in noise.own_rules):
        circuit = twirl_noise(circuit)
        unchanged = f"{option('pauli_twirl', True)} changes nothing, since the circuit has no noise but Pauli noise."
        warnings.append(APPROXIMATE if APPROXIMATE in circuit.notes else unchanged)
    return circuit, warnings


def _require_in_range(preset: str, rules: list[NoiseRule], dimension: int) -> None:
    largest = max(rule.multiple for rule in rules if isinstance(rule, FlagRule))
    if dimension != 2 or rules[0].rate * largest > 1:
        raise InputError(f"The model {preset} is for qubits, at a rate of up to {float(1 / largest):g}.")


class _Placement:
    """This applies rules in one pass over a circuit's sites, and remembers which rules matched at least one."""

    def __init__(self, circuit: Circuit, rules: list[NoiseRule], is_swept: bool) -> None:
        self._circuit = circuit
        self._is_swept = is_swept
        self._rules = [rule for rule in rules if not isinstance(rule, ModelRule)]
        self._by_selector: dict[SiteKind | str, list[NoiseRule]] = {}
        for rule in self._rules:
            if not isinstance(rule, FlagRule):
                self._require_fits(rule)
            self._by_selector.setdefault(rule.selector, []).append(rule)
        self._named_gates = {key.partition(":")[0] for key in self._by_selector if isinstance(key, str)}
        self._is_specific = bool(self._named_gates) or any(rule.qubits is not None for rule in rules)
        self._gate_keys: dict[str, None] = {}  # These are the names and places that a rule could match, in order.
        self._matches: dict[Hashable, list[NoiseRule]] = {}
        self._used: set[int] = set()  # This holds the `id` of each rule that has matched a site.
        # A single ancilla is reused for the herald of every erasure. The ancillas of a Qiskit model come after it.
        erases = any(rule.error == Effect.ERASE for rule in rules)
        self._heralds: list[Parity] = []
        self._first_herald = _count_records(circuit) if erases else 0
        self._first_spare = circuit.width + erases
        self._models = [
            ModelErrors(rule.model, circuit.dimension, self._first_spare)
            for rule in rules
            if isinstance(rule, ModelRule)
        ]

    def apply(self, sites: Iterable[Operation | Site]) -> Circuit:
        """Return the circuit in which the errors of each site are inserted before and after its operation."""
        operations: list[Operation] = []
        for site in sites:
            if not isinstance(site, Site):
                operations.append(site)
                continue
            before: list[Operation] = []
            after: list[Operation] = []
            for rule in self._match(site) if site.kind else ():
                (before if rule.before else after).extend(self._errors(rule, site))
            if site.operation is not None:
                for model in self._models:
                    model.add_errors(site.operation, site.cause, before, after)
                before.append(site.operation)
            operations += before + after
        circuit = self._circuit
        width = self._first_spare + max((model.spares for model in self._models), default=0)
        return replace(
            circuit,
            operations=tuple(operations),
            detectors=(*circuit.detectors, *self._heralds),
            width=width,
            noise_ancillas=circuit.noise_ancillas.union(range(circuit.width, width)),
        )

    def open_blocks(self, operations: Iterable[Operation]) -> Iterator[Operation]:
        """Expand each custom gate into its parts, unless a rule or a model names it and so treats it as one gate."""
        for operation in operations:
            gate = operation.gate if isinstance(operation, Conditional) else operation
            if not (isinstance(gate, Block) and gate.custom) or self._is_named(gate):
                yield operation
                continue
            self._gate_keys[standard_name(gate.name)] = None
            parts = gate.body
            if gate.label == PART or any(model.runs_whole(gate) for model in self._models):
                parts = tuple(replace(part, label=PART) for part in parts)
            if isinstance(operation, Conditional):
                yield from self.open_blocks(replace(operation, gate=part) for part in parts)
            else:
                yield from self.open_blocks(parts)

    def _is_named(self, gate: Block) -> bool:
        by_rule = any(standard_name(name) in self._named_gates for name in (gate.name, gate.label) if name)
        return by_rule or any(model.names(gate) for model in self._models)

    def _match(self, site: Site) -> Sequence[NoiseRule]:
        """Return the rules that select the site and its qubits. Answers are cached, since circuits repeat."""
        assert site.kind is not None
        if not self._is_specific:
            return self._by_selector.get(site.kind, ())
        gate = get_instruction(site.operation) if site.operation else None
        qudits = site.written_qudits
        key = (site.kind, qudits, gate and (gate.name, gate.label))
        if key not in self._matches:
            names = (gate.place, gate.label, gate.name) if isinstance(gate, Unitary) else ()
            gate_keys = dict.fromkeys(standard_name(name) for name in names if name and name != PART)
            self._gate_keys |= gate_keys
            selectors: list[SiteKind | str] = [*gate_keys, site.kind]
            found = [rule for selector in selectors for rule in self._by_selector.get(selector, ())]
            replaced = [rule for rule in found if isinstance(rule, FlagRule) and rule.is_exclusive][1:]
            self._matches[key] = [
                rule
                for rule in found
                if rule not in replaced and (rule.qubits is None or any(qudit in rule.qubits for qudit in qudits))
            ]
        return self._matches[key]

    def _errors(self, rule: NoiseRule, site: Site) -> Sequence[Operation]:
        """Return the noise that one rule places at a site, which is none if it excludes the layer, tag or qubits."""
        operation, qudits, rate = site.operation, site.qudits, rule.probability
        repeats = len(site.layers) if rule.layers is None else sum(layer in rule.layers for layer in site.layers)
        if not repeats or (rule.tag is not None and operation and get_instruction(operation).tag != rule.tag):
            return ()
        if (rule.qubits is not None or rule.onto is not None) and not (qudits := _choose_targets(rule, site)):
            return ()
        self._used.add(id(rule))
        if not rule.rate:
            return ()
        common: dict[str, Any] = {"cause": site.cause}
        bias_flag = None
        if self._is_swept and isinstance(rule, FlagRule):
            common["flag"], common["multiple"], bias_flag = rule.flag, rule.multiple, rule.bias_flag
        if operation is None:
            common["repeats"], common["is_idle"] = repeats, True
        match rule.error:
            case Effect.FLIP if isinstance(operation, Measure):
                return [MeasurementError(operation.record, rate, **common)]
            case _ if not qudits:  # Stim's MPAD is a measurement of no qubit.
                return ()
            case Effect.DEPOLARIZE | Effect.DEPOLARIZE_EACH:
                groups = [qudits] if rule.error == Effect.DEPOLARIZE else [(qudit,) for qudit in qudits]
                if rule.bias is None:
                    return [Depolarizing(group, rate, **common) for group in groups]
                return [BiasedDepolarizing(group, rate, rule.bias, bias_flag, **common) for group in groups]
            case Effect.FLIP if isinstance(operation, Reset) and operation.symbol == X_SYMBOL:
                return [PauliChannel(qudits, ((rate, (Z_SYMBOL,)),), **common)]
            case Effect.FLIP:
                return [BitFlip(qudits, rate, **common)]
            case Effect.ERASE:
                return [step for qudit in qudits * repeats for step in self._erase(qudit, rate, common)]
        groups = [(qudit,) for qudit in qudits] if len(rule.error) == 1 else [qudits]
        if len(rule.error) != len(groups[0]):
            raise InputError(
                f"{rule!r} has {len(rule.error)} Paulis, and falls on {len(qudits)} qubit(s) at "
                f"{site.cause.operation}. Give one Pauli for each qubit, or name the qubits with `onto`."
            )
        return [PauliChannel(group, ((rate, parse_pauli_letters(rule.error)),), **common) for group in groups]

    def _erase(self, qudit: int, rate: Fraction, common: dict[str, Any]) -> list[Operation]:
        """Return an erasure, which applies a uniformly random Pauli and flips an ancilla that serves as the herald."""
        circuit = self._circuit
        d, ancilla = circuit.dimension, circuit.width
        record = self._first_herald + len(self._heralds)
        name = f"D{len(circuit.detectors) + len(self._heralds)}"
        self._heralds.append(Parity((record,), 0, name, tag=ERASURE_TAG, is_certain=True))
        errors = tuple((rate / d**2, (symbol, d)) for symbol in range(d**2))
        once: dict[str, Any] = common | {"repeats": 1, "multiple": Fraction(1, d**2)}
        channel = PauliChannel((qudit, ancilla), errors, **once)
        return [channel, Measure("measure", (ancilla,), record), Reset("reset", (ancilla,))]

    def _require_fits(self, rule: NoiseRule) -> None:
        """Raise `InputError` if a rule has a qubit Pauli in a qudit circuit, or targets a qubit that is absent."""
        circuit = self._circuit
        if circuit.dimension != 2 and rule.error not in list(Effect):
            raise InputError(f"{rule!r} has a qubit's Pauli, and the circuit has qudits. Use the error 'depolarize'.")
        lists = rule.onto.values() if isinstance(rule.onto, Mapping) else [rule.onto or ()]
        for qubit in itertools.chain(*lists):
            if qubit >= circuit.width or qubit in circuit.noise_ancillas:
                raise InputError(f"{rule!r} puts noise on qubit {qubit}, which the circuit lacks. Correct `onto`.")

    def require_gates_found(self) -> None:
        """Raise `InputError` if a rule names a gate or a place that the circuit lacks, which is probably a typo."""
        for rule in self._rules:
            if isinstance(key := rule.selector, str) and key not in self._gate_keys:
                names = sorted(name for name in self._gate_keys if ":" not in name)
                place = next((f", or one place such as {place}" for place in self._gate_keys if ":" in place), "")
                if isinstance(rule, FlagRule):
                    remedy = f"Name one of {', '.join(names)}{place}." if names else "Leave the rate out."
                    raise InputError(f"A rate is given for `{key}`, and the circuit has no such gate. {remedy}")
                choices = ", ".join([*SITE_NAMES, *names])
                raise InputError(f"{rule!r} names a gate that the circuit lacks. Name one of {choices}{place}.")

    def list_unmatched(self, may_wait_more: bool) -> list[str]:
        """Return warnings about the rules, and the errors of a Qiskit model, that matched no site."""
        unused = [rule for rule in self._rules if id(rule) not in self._used]
        unused = [rule for rule in unused if not (may_wait_more and rule.selector is SiteKind.IDLE)]
        warnings = [
            f"{option(rule.flag)} matched nothing: the circuit has {rule.selector.value} for it."
            for rule in unused
            if isinstance(rule, FlagRule) and isinstance(rule.selector, SiteKind)
        ]
        if own := [rule for rule in unused if not isinstance(rule, FlagRule)]:
            more = f", nor did {len(own) - 1} more rule(s)" if own[1:] else ""
            warnings.append(f"{own[0]!r} matched nothing in the circuit{more}. Check its qubits, layers and tag.")
        return warnings + [warning for model in self._models for warning in model.warnings()]


def _choose_targets(rule: NoiseRule, site: Site) -> tuple[int, ...]:
    """Return the qudits that take the error. A neighbour that the operation itself acts on takes no crosstalk."""
    written = site.written_qudits
    chosen = {
        own: on for own, on in zip(written, site.qudits, strict=True) if rule.qubits is None or own in rule.qubits
    }
    if rule.onto is None or not chosen:
        return tuple(chosen.values())
    if isinstance(rule.onto, Mapping):
        neighbours = (other for qubit in chosen for other in rule.onto.get(qubit, ()) if other not in written)
        return tuple(dict.fromkeys(neighbours))
    return tuple(rule.onto)


def _count_records(circuit: Circuit) -> int:
    """Return the first unused record number.

    Parities are searched too, since one may still refer to an output's final measurement after that has been removed.
    """
    named = (record for parity in (*circuit.detectors, *circuit.observables.values()) for record in parity.records)
    return 1 + max(itertools.chain((measure.record for measure in circuit.measurements()), named), default=-1)
