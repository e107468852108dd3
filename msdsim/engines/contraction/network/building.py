"""Write a task as a sum, over variables modulo d, of a product of small tables.

One symbolic Pauli term is propagated from the end of the circuit to its start, in the Heisenberg picture. Each qudit's
powers of X and Z are linear forms in the variables, and so is the power with which each measurement result enters. An
operation changes those forms. It may also add a *site*, which is a table over a few forms, or a *constraint*, which is
a form that must be 0.

Take `RX 0; T 0; MX 0` with its result observed. The open variable a gives the term Xᵃ. The T gate adds a variable b,
multiplies the term by Zᵇ, and adds a site over (a, b) with the entries 1, 0, cos(π/4) and −sin(π/4). The reset keeps
only terms without Z, so b = 0, and the sum is 1 at a = 0 and cos(π/4) at a = 1.

On qubits the term is either Hermitian, which makes every table real, or the *plain* product XˣZᶻ, for which a CX adds
no site. For odd d it is the Weyl operator.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL, Paulis
from msdsim.circuits.channels import (
    BitFlip,
    Channel,
    Fault,
    KrausChannel,
    MeasurementError,
    PauliChannel,
    get_noise_location,
)
from msdsim.circuits.circuit import Conditional, Gate, Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import Records, list_cases, sums_in
from msdsim.circuits.gates import clifford_images, pauli_symbols, unitary
from msdsim.circuits.task import Task
from msdsim.engines.contraction.network import tables
from msdsim.engines.contraction.network.forms import Field, Form, get_field
from msdsim.engines.contraction.network.tables import SiteTable

LARGEST_TABLE = 2**20


class NetworkSite(NamedTuple):
    """A site is a table over some forms, with the `fault` that it comes from if it is noise.

    Sites with the same `location` must end up in the same leaf.
    """

    forms: tuple[Form, ...]
    table: SiteTable
    fault: Fault | None = None
    location: Hashable = None


@dataclass(frozen=True)
class Question:
    """This specifies the quantity that a network computes, by the variables that it leaves open.

    The names of this class and of its fields are part of a checkpoint's digest.

    Attributes:
        sums: Parities of measurement records. The power of each one's phase is an open variable.
        output: An output qudit. The X and Z powers of a Pauli on it are the next two open variables.
        is_joint: Whether one last variable is open, which at 1 projects the outputs on the task's joint target.
        by_location: Whether each location's noise must lie in one leaf, so that the sum is linear in it.
        fixed: A parity of records, whose sign multiplies every term. It is for qubits only.
        switches: Parities of records, each with a table of the weights by which its power is summed over.
        phases_in_time: Whether the phase of a check with a nonzero value is placed at its last measurement, rather than
            at the end of the circuit.
    """

    sums: tuple[Records, ...] = ()
    output: int | None = None
    is_joint: bool = False
    by_location: bool = False
    fixed: Records = ()
    switches: tuple[tuple[Records, SiteTable], ...] = ()
    phases_in_time: bool = False


@dataclass(frozen=True)
class Network:
    """A network lists its sites from the end of the circuit. Its sum must be divided by d ** `divisions`."""

    field: Field
    variables: int
    open_forms: list[Form]
    sites: list[NetworkSite]
    constraints: list[Form]
    divisions: int
    is_real: bool


class NotRealError(Exception):
    """The task has an operation whose tables are complex."""


def build_network(task: Task, request: Question, is_real: bool, known_tables: dict[Hashable, Any]) -> Network:
    """Build the network of a lowered task. The networks of one task may share their `known_tables`."""
    task.require_small("a contraction")
    return _Builder(task, request, is_real, known_tables).network()


class _Builder:
    """Propagate one symbolic Pauli backwards through the circuit, with linear forms as its X and Z powers."""

    def __init__(self, task: Task, request: Question, is_real: bool, known_tables: dict[Hashable, Any]) -> None:
        self._task = task
        self._d = task.dimension
        self._field = get_field(task.dimension)
        self._is_real = is_real
        self._is_plain = self._d == 2 and not is_real
        self._request = request
        self._known = known_tables
        self._x: dict[int, Form] = defaultdict(int)
        self._z: dict[int, Form] = defaultdict(int)
        self._records: dict[int, Form] = defaultdict(int)
        self._values: dict[Records, Form] = {}
        self._touched: set[int] = set()  # These are the qudits on which the term may differ from the identity.
        self._variables = self._divisions = 0
        self._sites: list[NetworkSite] = []
        self._waiting: dict[int, list[NetworkSite]] = defaultdict(list)  # These sites wait for a record.
        self._constraints: list[Form] = []

    def network(self) -> Network:
        """Add the open variables and one variable for each check, and then process the operations in reverse."""
        task = self._task
        request = self._request
        open_forms = []
        for records in request.sums:
            open_forms.append(self._variable())
            self._include(records, open_forms[-1])
        if request.fixed:
            power = self._variable()
            self._include(request.fixed, power)
            self._site(tables.only_one(), power)
        for records, table in request.switches:
            power = self._variable()
            self._include(records, power)
            self._site_at_last_record(records, table, power)
        if request.output is not None:
            open_forms += [self._variable(), self._variable()]
            self._set(request.output, *open_forms[-2:])
        if request.is_joint:
            open_forms.append(self._variable())
            self._project_outputs(open_forms[-1])
        for parity in task.accept:
            if phase := self._field.times(self._project(parity.records), -parity.value):
                records = parity.records if request.phases_in_time else ()
                self._site_at_last_record(records, tables.product_phase(self._d, 1), phase)
        for operation in reversed(task.circuit.operations):
            if isinstance(operation, Measure | MeasurementError) or not self._touched.isdisjoint(operation.qudits):
                self._step(operation)
                if not self._touched and not self._records:
                    break  # Every earlier operation keeps the identity as it is.
        for qudit in sorted(self._touched):
            if state := task.inputs.get(qudit):
                table = self._table(("input", state, self._is_plain), tables.input_state, state, self._is_plain)
                self._site(table, self._x[qudit], self._z[qudit])
            else:
                self._constraints.append(self._x[qudit])
        return Network(
            field=self._field,
            variables=self._variables,
            open_forms=open_forms,
            sites=self._sites,
            constraints=self._constraints,
            divisions=self._divisions,
            is_real=self._is_real,
        )

    def _variable(self) -> Form:
        self._variables += 1
        return self._field.variable(self._variables - 1)

    def _table(self, key: Hashable, make: Callable[..., Any], *arguments: Any) -> Any:
        if key not in self._known:
            self._known[key] = make(*arguments)
        return self._known[key]

    def _site(self, table: SiteTable, *forms: Form, fault: Fault | None = None) -> None:
        location = get_noise_location(fault) if fault and self._request.by_location else None
        self._sites.append(NetworkSite(forms, table, fault, location))

    def _site_at_last_record(self, records: Records, table: SiteTable, form: Form) -> None:
        """Add a site once the sweep reaches the last of these records, near the sites that share its form."""
        (self._waiting[max(records)] if records else self._sites).append(NetworkSite((form,), table))

    def _phase(self, *factors: Form) -> None:
        """Multiply by ω to the power of the forms' product."""
        if all(factors):
            self._site(tables.product_phase(self._d, len(factors)), *factors)

    def _set(self, qudit: int, x: Form, z: Form) -> None:
        self._x[qudit], self._z[qudit] = x, z
        if x or z:
            self._touched.add(qudit)
        else:
            self._touched.discard(qudit)

    def _forms(self, qudits: Sequence[int]) -> list[Form]:
        return [self._x[qudit] for qudit in qudits] + [self._z[qudit] for qudit in qudits]

    def _include(self, records: Iterable[int], form: Form) -> None:
        for record in records:
            self._records[record] = self._field.add(self._records[record], form)

    def _project(self, records: Records) -> Form:
        """Return a new variable a, over which ω^(a·sum) is averaged. With ω^(−a·v), this projects the sum on v."""
        power = self._variable()
        self._include(records, power)
        self._divisions += 1
        return power

    def _project_outputs(self, switch: Form) -> None:
        assert self._task.joint is not None
        outputs = iter(self._task.outputs)
        for factor in self._task.joint.factors:
            qudits = list(itertools.islice(outputs, factor.qudits))
            for qudit in qudits:
                self._set(qudit, self._variable(), self._variable())
            table = self._table((factor, self._is_plain), tables.projector, factor.expectations, self._is_plain)
            self._site(table, switch, *self._forms(qudits))

    def _commutator(self, qudits: Sequence[int], symbols: Sequence[int]) -> Form:
        """Return the form c for which term·P = ω^c·P·term, where P is the given Pauli product."""
        factors = [-(symbol % self._d) for symbol in symbols] + [symbol // self._d for symbol in symbols]
        return self._field.combine(self._forms(qudits), factors)

    def _step(self, operation: Operation) -> None:
        match operation:
            case Gate():
                self._gate(operation)
            case KrausChannel():
                self._kraus(operation)
            case Channel():
                self._pauli_noise(operation)
            case Rotation():
                self._rotate(operation)
            case Measure():
                self._sites += self._waiting.pop(operation.record, ())
                self._measure(operation)
            case MeasurementError():
                self._sites += self._waiting.pop(operation.record, ())
                self._measurement_error(operation)
            case Reset():
                self._reset(operation)
            case Conditional():
                self._feed_back(operation)

    def _gate(self, gate: Gate) -> None:
        images = clifford_images(gate, self._d, backwards=True)
        if images is None:
            self._apply_matrices(gate, ("gate", gate.name, unitary(gate, self._d).tobytes()), [], [()])
            return
        field = self._field
        before = self._forms(gate.qudits)
        columns, phase = _clifford_action(images, self._is_plain)
        if self._d > 2:
            self._phase(field.combine(before, images.phase.tolist()))
        elif phase is not None:
            self._site(phase, *before)
        after = [field.combine(before, column) for column in columns]
        for qudit, x, z in zip(gate.qudits, after, after[len(gate.qudits) :], strict=False):
            self._set(qudit, x, z)

    def _multiply(self, qudits: Sequence[int], symbols: Sequence[int], power: Form) -> None:
        """Multiply the term from the left by a power of a Pauli product.

        For odd d the two commute. A Hermitian term that anticommutes gains a factor i, which is left to the caller.
        """
        field, d = self._field, self._d
        if self._is_plain:
            crossed = field.combine((self._x[qudit] for qudit in qudits), (symbol % 2 for symbol in symbols))
            self._phase(power, crossed)
            self._site(tables.phases(np.array([0, symbols.count(Y_SYMBOL)]), 4), power)
        commutators_so_far = 0
        for qudit, symbol in zip(qudits, symbols, strict=True):
            x = self._x[qudit]
            z = self._z[qudit]
            if self._is_real:  # Each anticommuting qubit gives ±i, and each pair of them gives −1.
                commutator, is_negative = {Z_SYMBOL: (x, z), X_SYMBOL: (z, x ^ z), Y_SYMBOL: (x ^ z, x)}[symbol]
                self._phase(power, commutator, is_negative ^ commutators_so_far)
                commutators_so_far ^= commutator
            self._set(qudit, field.add(x, power, symbol // d), field.add(z, power, symbol % d))

    def _rotate(self, rotation: Rotation) -> None:
        if commutator := self._commutator(rotation.qudits, rotation.symbols):
            branch = self._variable()
            self._site(tables.rotation(rotation.half_turns, rotation.radians, self._is_real), commutator, branch)
            self._multiply(rotation.qudits, rotation.symbols, branch)

    def _measure(self, measure: Measure) -> None:
        self._constraints.append(self._commutator(measure.qudits, measure.symbols))
        if power := self._records.pop(measure.record, 0):
            if measure.inverted:
                self._phase(power)
            self._multiply(measure.qudits, measure.symbols, power)

    def _measurement_error(self, fault: MeasurementError) -> None:
        if power := self._records.get(fault.record):
            table = self._table(fault.signature, tables.measurement_error, fault, self._d)
            if fault.rate_of_one is None:
                self._site(table, power, fault=fault)
            else:
                self._records[fault.record] = self._variable()
                self._site(table, power, self._records[fault.record], fault=fault)

    def _reset(self, reset: Reset) -> None:
        (qudit,) = reset.qudits
        self._constraints.append(self._commutator(reset.qudits, (reset.symbol,)))
        if self._is_plain and reset.symbol == Y_SYMBOL:
            self._site(tables.phases(np.array([0, -1]), 4), self._x[qudit])
        self._set(qudit, 0, 0)

    def _pauli_noise(self, channel: Channel) -> None:
        qudits = channel.qudits
        errors = None
        if isinstance(channel, PauliChannel):
            generators, errors = error_generators(tuple(symbols for _, symbols in channel.errors), self._d)
            forms = [self._commutator(qudits, symbols) for symbols in generators]
        else:
            forms = [self._z[qudits[0]]] if isinstance(channel, BitFlip) else self._forms(qudits)
        if any(forms):
            require_table(self._d ** len(forms), f"The noise on {len(qudits)} qudits", channel.line)
            self._site(
                self._table(channel.signature, tables.pauli_noise, channel, self._d, errors), *forms, fault=channel
            )

    def _feed_back(self, conditional: Conditional) -> None:
        """Apply a conditional gate. A qubit Pauli needs only a sign, and any other gate is expanded in Paulis."""
        gate = conditional.gate
        d = self._d
        sums = sums_in(conditional.condition)
        cases = list_cases(conditional.condition, d)
        symbols = pauli_symbols(gate, d)
        if d == 2 and symbols is not None and len(sums) == len(cases) == 1:
            # A Pauli that one parity controls gives the sign (−1)^(parity·commutator), and needs no site.
            commutator = self._commutator(gate.qudits, symbols)
            self._include(sums[0], commutator)
            if cases == [(0,)]:
                self._phase(commutator)
            return
        values = [self._value_variable(records) for records in sums]
        if d == 2 and symbols is not None:
            self._site(tables.look_up(len(sums), tuple(cases)), *values, self._commutator(gate.qudits, symbols))
            return
        self._apply_matrices(gate, ("if", unitary(gate, d).tobytes(), len(sums), tuple(cases)), values, cases)

    def _value_variable(self, records: Records) -> Form:
        """Return a variable that equals a sum of records. All gates that read this sum share the variable."""
        if records not in self._values:
            value = self._values[records] = self._variable()
            self._phase(self._project(records), self._field.times(value, -1))
        return self._values[records]

    def _apply_matrices(self, gate: Any, key: Hashable, values: list[Form], cases: Sequence[tuple[int, ...]]) -> None:
        """Apply a gate that acts only when `values` equal one of `cases`."""

        def make() -> tuple[SiteTable, SiteTable]:
            matrix = unitary(gate, self._d)
            every_case = np.ndindex((self._d,) * len(values))
            matrices = [matrix if case in cases else np.eye(len(matrix), dtype=complex) for case in every_case]
            return tables.amplitudes(np.array(matrices), self._d, are_unitary=True)

        self._sandwich(gate, values, lambda: self._table(key, make))

    def _kraus(self, channel: KrausChannel) -> None:
        kraus = np.asarray(channel.operators, complex)
        d = self._d
        digits = math.ceil(math.log(len(kraus), d) - 1e-9)
        padded = np.pad(kraus, ((0, d**digits - len(kraus)), (0, 0), (0, 0)))
        number = [self._variable() for _ in range(digits)]

        def make() -> tuple[SiteTable, ...]:
            pair = tables.amplitudes(padded, d, are_unitary=False)
            return tuple(map(tables.removable, pair)) if self._request.by_location else pair

        self._sandwich(channel, number, lambda: self._table(("kraus", kraus.tobytes()), make))

    def _sandwich(
        self, operation: Any, chosen_by: list[Form], amplitudes: Callable[[], tuple[SiteTable, SiteTable]]
    ) -> None:
        """Replace the term by K†·term·K, where K = Σ u·B is expanded in Paulis B.

        The Pauli on the left and the Pauli on the right each get their own variables and a site.
        """
        if self._is_real:
            raise NotRealError
        field = self._field
        d = self._d
        qudits = operation.qudits
        require_table(d ** (len(chosen_by) + 2 * len(qudits)), f"The operation on {len(qudits)} qudits", operation.line)
        left = [self._variable() for _ in range(2 * len(qudits))]
        right = [self._variable() for _ in range(2 * len(qudits))]
        plain, conjugate = amplitudes()
        fault = operation if isinstance(operation, Channel) else None
        self._site(conjugate, *chosen_by, *left, fault=fault)
        self._site(plain, *chosen_by, *right, fault=fault)
        for at, qudit in enumerate(qudits):
            left_x, left_z = left[at], left[len(qudits) + at]
            right_x, right_z = right[at], right[len(qudits) + at]
            x = self._x[qudit]
            z = self._z[qudit]
            middle_x = field.add(x, left_x, -1)
            middle_z = field.add(z, left_z, -1)
            self._set(qudit, field.add(middle_x, right_x), field.add(middle_z, right_z))
            if d == 2:
                self._phase(left_z, self._x[qudit])
                self._phase(z, right_x)
                continue
            half = (d + 1) // 2
            for first, second, sign in (left_x, z, 1), (left_z, x, -1), (middle_z, right_x, 1), (middle_x, right_z, -1):
                self._phase(field.times(first, sign * half), second)


def require_table(entries: int, what: str, line: int | None) -> None:
    if entries > LARGEST_TABLE:
        place = "" if line is None else f" at line {line}"
        raise LimitError(f"{what}{place} needs a table of {entries:.2g} entries, past the contraction engine's 2^20.")


@functools.lru_cache(maxsize=4096)
def _clifford_action(images: Paulis, is_plain: bool) -> tuple[list[list[int]], SiteTable | None]:
    """Return each new form as a combination of the old forms, and for qubits the table of phases over the old ones.

    The table is None if the phase is always 1.
    """
    columns = images.vectors.T.tolist()
    if images.dimension > 2:
        return columns, None
    before = Paulis.from_vectors(2, modular.digits(np.arange(2 ** len(images)), 2, len(images)))
    listed = images.map_paulis(before)
    quarter_turns = 2 * listed.phase
    if is_plain:
        quarter_turns = listed.powers_of_i() - before.powers_of_i()
    by_form = (quarter_turns % 4).reshape((2,) * len(images)).T  # The list's first digit is its least significant.
    return columns, tables.phases(by_form, 4) if by_form.any() else None


@functools.lru_cache(maxsize=4096)
def error_generators(errors: tuple[tuple[int, ...], ...], dimension: int) -> tuple[list[tuple[int, ...]], Array]:
    """Return a set of independent errors, and the coefficients that write every error as a product of them."""
    if not errors:
        return [], np.zeros((0, 0), np.int64)
    vectors = Paulis.from_symbols(dimension, np.array(errors, np.int64)).vectors
    independent = modular.independent_rows(vectors, dimension)
    return [errors[row] for row in independent], modular.express(vectors, vectors[independent], dimension)[0]


def require_few_rotations(task: Task) -> None:
    """Raise `LimitError` if there are too many non-Clifford gates, since planning time grows with their square."""
    count = 0
    for gate in task.circuit.gates():
        if isinstance(gate, Gate) and gate.matrix is not None:
            is_clifford = clifford_images(gate, task.dimension, backwards=True) is not None
        else:
            is_clifford = not isinstance(gate, Rotation) or gate.is_clifford
        if not is_clifford:
            count += 1
        if count > limits.ROTATIONS:
            raise LimitError(
                f"At line {gate.line} the circuit passes the contraction engine's limit of {limits.ROTATIONS} "
                "rotations and other non-Clifford gates."
            )
