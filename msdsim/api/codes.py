"""`list`, `code` and `equivalent`: what a code is."""

from dataclasses import dataclass, field
from typing import Any, Unpack

from msdsim.api.analysis import UNPROVED
from msdsim.api.loading import has_target, load_code, load_protocol, load_target
from msdsim.api.options import CodeOptions, public
from msdsim.api.result import Block, Result
from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.codes.named import NAMED
from msdsim.codes.quadratic_residue import exists
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.enumerators import store
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import compute_enumerator, estimate
from msdsim.report.tables import Table
from msdsim.theory import rall

_QUICK_SECONDS = 10


@dataclass(frozen=True)
class Code(Result):
    """Any function takes this as its protocol. The logical operators include the output correction.

    `distance` is None while the enumerator is neither stored nor quick to compute.
    """

    name: str
    n: int
    k: int
    dimension: int
    distance: int | None
    proved: bool | None
    css: bool
    stabilizers: list[str]
    logical_x: list[str]
    logical_z: list[str]
    x_checks: list[list[int]] | None
    z_checks: list[list[int]] | None
    _code: StabilizerCode = field(repr=False, compare=False)

    def to_numpy(self) -> Array:
        """The generators as rows of X|Z, without their signs."""
        return self._code.generators.vectors

    def to_stim(self) -> list[Any]:
        import stim

        return list(map(stim.PauliString, self._qubit_labels()))

    def to_qiskit(self) -> Any:
        from qiskit.quantum_info import PauliList

        return PauliList([label[0] + label[:0:-1] for label in self._qubit_labels()])

    def _qubit_labels(self) -> list[str]:
        if self.dimension != 2:
            raise InputError(f"Stim and Qiskit have qubits only, and {self.name} does not. Use to_numpy().")
        return self.stabilizers

    def _blocks(self) -> list[Block]:
        parameters = f"[[{self.n},{self.k},{self.distance or '?'}]], dimension {self.dimension}"
        rows = [
            (f"{kind} {index}", label)
            for kind, labels, first in (
                ("generator", self.stabilizers, 1),
                ("logical X", self.logical_x, 0),
                ("logical Z", self.logical_z, 0),
            )
            for index, label in enumerate(labels, first)
        ]
        return [
            f"{self.name}: {parameters}, {'CSS' if self.css else 'not CSS'}",
            *["`msdsim weights` finds the distance."] * (self.distance is None),
            *[UNPROVED] * (self.proved is False),
            Table(["operator", "Pauli string"], rows),
        ]


@public
def code(protocol: Any, *, state: Any = None, **options: Unpack[CodeOptions]) -> Code:
    """A code's parameters and operators.

    >>> five = code(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
    >>> five.n, five.k, five.distance
    (5, 1, 3)
    """
    loaded, resources, wanted = load_code(protocol, options), Resources(), {"state": state}
    enumerator = store.load(loaded)
    if enumerator is None and estimate(loaded).seconds < _QUICK_SECONDS:
        enumerator = compute_enumerator(loaded, resources)
    corrected = loaded
    if has_target(loaded, wanted):
        target = load_target(loaded, wanted)
        if estimate(loaded, "walk").seconds < 1 or rall.ideal_output(loaded, target) is not None:
            corrected = load_protocol(loaded, target, {}, resources).code
    logicals, checks = corrected.logicals.labels(), loaded.css_checks
    return Code(
        loaded.name,
        loaded.n,
        loaded.k,
        loaded.dimension,
        distance(enumerator.weights, loaded.dimension) if enumerator else None,
        enumerator.proved if enumerator else None,
        checks is not None,
        loaded.generators.labels(),
        logicals[: loaded.k],
        logicals[loaded.k :],
        checks and checks[0].tolist(),
        checks and checks[1].tolist(),
        loaded,
    )


@dataclass(frozen=True)
class Listed:
    name: str
    description: str


@dataclass(frozen=True)
class Catalogue(Result):
    protocols: list[Listed]

    def _blocks(self) -> list[Block]:
        return [Table(["protocol", "what it is"], [(entry.name, entry.description) for entry in self.protocols])]


@public
def protocols() -> Catalogue:
    """The protocols known by name."""
    qubits, qutrits = (", ".join(str(n) for n in range(most) if exists(n, d)) for d, most in ((2, 102), (3, 48)))
    return Catalogue(
        [
            Listed("qr:N", f"Qubit QR codes: N = {qubits}, ..."),
            Listed("qr:N:D", f"QR codes of prime dimension D. For D = 3: N = {qutrits}, ..."),
            *(Listed(name, description) for name, (description, _) in NAMED.items()),
            Listed("bh:K", "The Bravyi-Haah code with K outputs from 3K + 8 inputs, for even K"),
        ]
    )


@dataclass(frozen=True)
class Equivalence(Result):
    """Qudit i of the first code goes to `permutation[i]`, and its X and Z become `local_cliffords[i]`."""

    equivalent: bool
    reason: str
    permutation: list[int] | None
    local_cliffords: list[list[str]] | None

    def _failed(self) -> bool:
        return not self.equivalent

    def _blocks(self) -> list[Block]:
        if self.permutation is None or self.local_cliffords is None:
            return [f"Not equivalent. {self.reason}"]
        rows = [
            (i, place, x, z)
            for i, (place, (x, z)) in enumerate(zip(self.permutation, self.local_cliffords, strict=True))
        ]
        return [f"Equivalent. {self.reason}", Table(["qudit", "goes to", "X becomes", "Z becomes"], rows)]


@public
def equivalent(first: Any, second: Any, *, dimension: int | None = None, layout: str | None = None) -> Equivalence:
    """The permutation and local Cliffords that take one signed code to another, if there are any.

    >>> equivalent("qr:7", "steane").equivalent
    True
    """
    from msdsim.checks.equivalence import find_equivalence

    options = {"dimension": dimension, "layout": layout}
    found = find_equivalence(load_code(first, options), load_code(second, options), Resources())
    if isinstance(found, str):
        return Equivalence(False, found, None, None)
    reason = "This map was applied to every generator, and gives the second code's signed group."
    return Equivalence(True, reason, found.permutation, [clifford.labels() for clifford in found.cliffords])
