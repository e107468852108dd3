"""What `code` gives, and how it is shown."""

from dataclasses import dataclass, field
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.report.tables import Table
from msdsim.results.result import Block, Result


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
