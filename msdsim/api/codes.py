"""`code`: a code's parameters and operators."""

from dataclasses import dataclass, field
from typing import Any, Unpack

from msdsim.api.inputs import has_target, load_target
from msdsim.api.loading import load_code, load_protocol
from msdsim.api.options import CodeOptions, public
from msdsim.api.request import Request
from msdsim.api.result import Block, Result
from msdsim.api.sources import CodeSource, StateSource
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

        # After the sign, Qiskit lists the last qubit first.
        return PauliList([label[0] + label[1:][::-1] for label in self._qubit_labels()])

    def _qubit_labels(self) -> list[str]:
        if self.dimension != 2:
            raise InputError(f"Stim and Qiskit have qubits only, and {self.name} does not. Use to_numpy().")
        return self.stabilizers

    def _blocks(self) -> list[Block]:
        parameters = f"[[{self.n},{self.k},{self.distance or '?'}]], dimension {self.dimension}"
        rows = [(f"generator {number}", label) for number, label in enumerate(self.stabilizers, 1)]
        rows += [(f"logical X {output}", label) for output, label in enumerate(self.logical_x)]
        rows += [(f"logical Z {output}", label) for output, label in enumerate(self.logical_z)]
        blocks: list[Block] = [f"{self.name}: {parameters}, {'CSS' if self.css else 'not CSS'}"]
        if self.distance is None:
            blocks.append("`msdsim weights` finds the distance.")
        return [*blocks, Table(["operator", "Pauli string"], rows)]


@public
def code(protocol: CodeSource, *, state: StateSource | None = None, **options: Unpack[CodeOptions]) -> Code:
    """A code's parameters and operators.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        state: The state to distil, for which the logical operators are corrected.

    Returns:
        The code, which every function takes as its `protocol`.

    >>> five = code(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
    >>> five.n, five.k, five.distance
    (5, 1, 3)
    """
    request = Request(state=state, **options)
    loaded = load_code(protocol, request)
    enumerator = quick_enumerator(loaded)
    corrected = loaded
    if has_target(loaded, request):
        target = load_target(loaded, request)
        if estimate(loaded, "walk").seconds < 1 or rall.ideal_output(loaded, target) is not None:
            corrected = load_protocol(loaded, target, Request(), Resources()).code
    logicals = corrected.logicals.labels()
    checks = loaded.css_checks
    return Code(
        name=loaded.name,
        n=loaded.n,
        k=loaded.k,
        dimension=loaded.dimension,
        distance=distance(enumerator.weights, loaded.dimension) if enumerator else None,
        proved=True if enumerator else None,
        css=checks is not None,
        stabilizers=loaded.generators.labels(),
        logical_x=logicals[: loaded.k],
        logical_z=logicals[loaded.k :],
        x_checks=checks[0].tolist() if checks else None,
        z_checks=checks[1].tolist() if checks else None,
        form=loaded.form,
        _code=loaded,
    )
