"""`code`: a code's parameters and operators."""

from dataclasses import dataclass, field
from typing import Any, Unpack

from msdsim.api.inputs import has_target, load_target
from msdsim.api.loading import load_code, load_protocol
from msdsim.api.options import CodeOptions, public
from msdsim.api.result import UNPROVED, Block, Result
from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import estimate, quick_enumerator
from msdsim.report.tables import Table
from msdsim.theory import rall


@dataclass(frozen=True)
class Code(Result):
    """Any function takes this as its protocol. The logical operators include the output correction.

    `distance` is None while the enumerator is neither stored nor quick to compute. `form` says how a file was read.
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
    form: str | None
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
    enumerator, corrected = quick_enumerator(loaded), loaded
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
        loaded.form,
        loaded,
    )
