"""This module has the types of what users may give as a code, a state, a circuit or counts.

Another library's object is described by an attribute that it has, so that the library need not be imported.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

from numpy.typing import ArrayLike

from msdsim.base.files import PathLike
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.protocol.states import State


class HasGenerators(Protocol):
    """This matches the result of `msdsim.code`, and a `stim.PauliString`."""

    def to_numpy(self) -> object: ...


class QiskitPauli(Protocol):
    def to_label(self) -> str: ...


class SparseMatrix(Protocol):
    def toarray(self) -> object: ...


class QldpcCode(Protocol):
    @property
    def num_qudits(self) -> int: ...


class CircuitObject(Protocol):
    """This matches a circuit of Qiskit, Stim, tsim or clifft."""

    @property
    def num_qubits(self) -> int: ...


class OwnCircuit(Protocol):
    """This matches a `msdsim.Circuit`."""

    @property
    def layers(self) -> int: ...


class AerNoiseModel(Protocol):
    @property
    def noise_instructions(self) -> list[str]: ...


class QiskitBackend(Protocol):
    """This matches a Qiskit backend, or its `Target`."""

    @property
    def operation_names(self) -> Iterable[str]: ...


class IbmProperties(Protocol):
    def to_dict(self) -> Mapping[str, Any]: ...


class SintersDecoder(Protocol):
    def compile_decoder_for_dem(self, *, dem: Any) -> object: ...


class ErrorModel(Protocol):
    @property
    def num_errors(self) -> int: ...


class JobResult(Protocol):
    def get_counts(self) -> object: ...


# A code is a name, a path, Pauli strings, matrix rows, a pair of X and Z checks, or a mapping of those by role.
CodeSource = PathLike | Iterable[object] | HasGenerators | QiskitPauli | SparseMatrix | QldpcCode | StabilizerCode
# A state is a name, a path, amplitudes or a density matrix.
StateSource = PathLike | ArrayLike | State
# A circuit is a path, the text of a program, or an object.
CircuitSource = PathLike | CircuitObject | OwnCircuit
# Counts are a path, a mapping from outcomes to counts, a list of shots, or a device's result.
CountSource = PathLike | Iterable[object] | JobResult
# A coupling map is `line`, `ring`, `grid:3x4`, a path, or the pairs of qubits.
CouplingSource = PathLike | Iterable[Sequence[int]]
# A device is the path of IBM's calibration CSV or properties JSON, those properties themselves, or a Qiskit backend.
BackendSource = PathLike | dict[str, Any] | IbmProperties | QiskitBackend
# Values are one number, a list, or a range written as START:STOP:COUNT[:log].
Values = float | Sequence[float] | str
DecoderSource = str | SintersDecoder
ErrorModelSource = PathLike | ErrorModel
Qudits = str | int | Sequence[int | str]
Postselection = str | Sequence[str] | Mapping[str, int | str | None] | Callable[[Any], bool]
