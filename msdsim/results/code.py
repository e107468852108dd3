"""This module defines the result of `code`, and how it is printed."""

from dataclasses import dataclass, field
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.report.tables import Table
from msdsim.results.result import Block, Result


@dataclass(frozen=True)
class Code(Result):
    """This result describes a stabilizer code. `msdsim.code` returns it, and any function takes it as its protocol.

    Attributes:
        name: The name of the code, or of its file.
        n: The number of physical qudits.
        k: The number of logical qudits.
        dimension: The dimension of each qudit.
        distance: The distance. It is None if the weight enumerator is neither stored nor quick to compute.
        css: Whether the code is a CSS code.
        stabilizers: The generators, as signed Pauli strings.
        logical_x: The logical X operator of each output, including the output correction.
        logical_z: The logical Z operator of each output, including the output correction.
        x_checks: The matrix of X checks of a CSS code.
        z_checks: The matrix of Z checks of a CSS code.
        form: How the code's file was interpreted, if it was read from one.

    Examples:
        >>> import msdsim
        >>> code = msdsim.code("steane")
        >>> code.n, code.k, code.distance, code.css
        (7, 1, 3, True)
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
        """Return the generators as a matrix, without their signs.

        Returns:
            An array with a row for each generator. The first n columns hold its X part, and the last n its Z part.

        Examples:
            >>> import msdsim
            >>> msdsim.code("steane").to_numpy().shape
            (6, 14)
        """
        return self._code.generators.vectors

    def to_stim(self) -> list[Any]:
        """Return the generators of a qubit code for Stim.

        Returns:
            A `stim.PauliString` for each generator, with its sign.

        Examples:
            >>> import msdsim
            >>> msdsim.code("steane").to_stim()[0]
            stim.PauliString("+___XXXX")
        """
        import stim

        return list(map(stim.PauliString, self._qubit_labels()))

    def to_qiskit(self) -> Any:
        """Return the generators of a qubit code for Qiskit.

        Returns:
            A `qiskit.quantum_info.PauliList`. Its labels list the last qubit first, as is usual in Qiskit.

        Examples:
            >>> import msdsim
            >>> msdsim.code("steane").to_qiskit().to_labels()[0]
            'XXXXIII'
        """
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
