"""This module defines `Circuit`, which holds a user's circuit. Each edit returns a new circuit."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msdsim.api.public import public
from msdsim.api.sources import CircuitSource
from msdsim.base.errors import InputError, log, silenced
from msdsim.base.files import PathLike, as_read_once, naming
from msdsim.circuits import circuit as written
from msdsim.circuits.locations import in_layers
from msdsim.circuits.noise.placement import add_noise
from msdsim.circuits.postselection import Detector
from msdsim.circuits.t_for_s import with_t_for_s
from msdsim.protocol.noise import Noise
from msdsim.results.result import Block, Shown


@dataclass(frozen=True, repr=False)
class Circuit(Shown):
    """A circuit holds what its author wrote, with its layers, its tags and its detectors' coordinates.

    It is immutable. Make one with `Circuit.read`. Any function takes one as its `circuit`, and `Experiment` determines
    what is post-selected and scored.

    Examples:
        >>> import msdsim
        >>> circuit = msdsim.Circuit.read("RX 0\\nTICK\\nS 0\\nTICK\\nMPP Y0\\nOBSERVABLE_INCLUDE(0) rec[-1]")
        >>> circuit.with_t_for_s().with_noise(msdsim.Noise.uniform(0.001))
        Circuit(1 qudit(s), 3 layer(s), 0 detector(s), 1 observable(s), 2 noise channel(s))
    """

    _written: written.Circuit
    _with_s: written.Circuit | None = None  # After `with_t_for_s`, this is the circuit with its S gates.

    @classmethod
    def read(cls, source: CircuitSource, dimension: int | None = None) -> Circuit:
        """Read a circuit in OpenQASM, in Stim's language or in sdim's. A file is read only once.

        Args:
            source: A path, the text of a program, or a circuit of Qiskit, Stim, tsim or clifft.
            dimension: The dimension of the qudits. With 3, OpenQASM is read as qutrits that are held in pairs of
                qubits.

        Returns:
            The circuit.

        Examples:
            >>> import msdsim
            >>> msdsim.Circuit.read("H 0\\nCX 0 1\\nM 0 1").qudits
            [0, 1]
        """
        from msdsim.circuits.readers import read_circuit, require_dimension

        if isinstance(source, Circuit):
            require_dimension(source._written, dimension)
            return source
        return cls(read_circuit(as_read_once(source), dimension))

    def with_t_for_s(self, lines: str | Sequence[int | str] | None = None) -> Circuit:
        """Replace each S gate by a T gate, and add the feed-forward that T needs.

        Args:
            lines: The gates to replace, as in `12,20-30,tag:NAME`. A range of lines chooses its S gates. A single line
                or a tag also chooses SQRT_X, SQRT_Y, SPP, their inverses, RY and a tagged I.

        Returns:
            The circuit with T gates. Its simulation also gives the error with the original gates, as `error_with_s`.

        Examples:
            >>> import msdsim
            >>> print(msdsim.Circuit.read("RX 0\\nS 0").with_t_for_s().to_text(), end="")
            RX 0
            T 0
        """
        with naming(self._written.path):
            return Circuit(self._written.rewritten(lambda one: with_t_for_s(one, lines)), self._with_s or self._written)

    def with_noise(self, noise: Noise) -> Circuit:
        """Add noise to the circuit, on top of any that it has.

        Args:
            noise: The noise to add.

        Returns:
            The noisy circuit.

        Examples:
            >>> import msdsim
            >>> print(msdsim.Circuit.read("H 0\\nCX 0 1").with_noise(msdsim.Noise(gate=0.01)).to_text(), end="")
            H 0
            CX 0 1
            DEPOLARIZE2(0.01) 0 1
        """
        return self._changed(lambda circuit: add_noise(circuit, require_noise(noise)))

    def insert(self, layer: int, other: Circuit | str) -> Circuit:
        """Insert another circuit before a layer. Later `rec` targets still name the same measurements.

        No TICK is added, so `other` shares that layer unless it ends with one. Its detectors and its lines are numbered
        after all of this circuit's, and its observables multiply those with the same index.

        Args:
            layer: The layer's number, counted from 0. If it equals `layers`, the new operations come last.
            other: A circuit, or the text of one, whose `rec` targets may also name this circuit's earlier measurements.

        Returns:
            The edited circuit.

        Examples:
            >>> import msdsim
            >>> circuit = msdsim.Circuit.read("M 0\\nTICK\\nDETECTOR rec[-1]\\nH 0")
            >>> print(circuit.insert(0, "MX 1\\nTICK").to_text(), end="")
            MX 1
            TICK
            M 0
            DETECTOR rec[-1]
            TICK
            H 0
        """
        if not isinstance(layer, numbers.Integral):
            raise InputError(f"The layer is a {type(layer).__name__}. Give a whole number, and then what to insert.")
        return self._joined(int(layer), other)

    def __add__(self, other: Circuit | str) -> Circuit:
        """Join two circuits, as `insert` would at the end of the first.

        Args:
            other: The circuit that follows this one, or its text.

        Returns:
            The joined circuit.

        Examples:
            >>> import msdsim
            >>> (msdsim.Circuit.read("RX 0\\nT 0") + "CX 0 1").qudits
            [0, 1]
        """
        return self._joined(None, other)

    def to_text(self) -> str:
        """Write the circuit in Stim's language with T gates, including its noise and its tags.

        Returns:
            Text that `Circuit.read` reads back as the same circuit.

        Examples:
            >>> import msdsim
            >>> msdsim.Circuit.read("RX 0\\nT[magic] 0").to_text().splitlines()
            ['RX 0', 'T[magic] 0']
        """
        from msdsim.circuits.writers.circuit_text import write_text

        with naming(self._written.path):
            return write_text(self._written)

    @public()
    def export(self, path: PathLike | None = None) -> str:
        """Write the circuit, with its T gates and its noise, in the dialect of Stim that tsim and clifft read.

        Args:
            path: A file to write the text to.

        Returns:
            The text.

        Examples:
            >>> import msdsim
            >>> "T 0" in msdsim.Circuit.read("RX 0\\nT 0\\nMX 0\\nOBSERVABLE_INCLUDE(0) rec[-1]").export()
            True
        """
        from msdsim.api.exporting import export

        return export(circuit=self, path=path)

    @property
    def qudits(self) -> list[int]:
        """Return the indices of the qudits in use.

        Examples:
            >>> import msdsim
            >>> msdsim.Circuit.read("H 7\\nCX 7 2").qudits
            [2, 7]
        """
        circuit = self._written
        return sorted({qudit for one in circuit.operations if circuit.is_physical(one) for qudit in one.qudits})

    @property
    def layers(self) -> int:
        """Return the number of layers. If the circuit has TICKs, they separate the layers.

        Examples:
            >>> import msdsim
            >>> msdsim.Circuit.read("H 0\\nTICK\\nM 0").layers
            2
        """
        circuit = self._written
        return 1 + max((layer for layer, one in in_layers(circuit) if circuit.is_physical(one)), default=0)

    @property
    def detectors(self) -> list[Detector]:
        """Return the detectors, each with its `index`, its `coordinates` and its `tag`.

        Examples:
            >>> import msdsim
            >>> msdsim.Circuit.read("M 0\\nDETECTOR[flag] rec[-1]").detectors[0].tag
            'flag'
        """
        return [Detector(index, one.coordinates, one.tag) for index, one in enumerate(self._written.detectors)]

    @property
    def observables(self) -> list[int]:
        """Return the indices of the observables.

        Examples:
            >>> import msdsim
            >>> msdsim.Circuit.read("M 0\\nOBSERVABLE_INCLUDE(2) rec[-1]").observables
            [2]
        """
        return list(self._written.observables)

    def _joined(self, layer: int | None, other: Circuit | str) -> Circuit:
        from msdsim.circuits.editing import insert

        part = other if isinstance(other, str) else Circuit.read(other)._written
        part_with_s = other._with_s if isinstance(other, Circuit) else None
        joined = insert(self._written, layer, part)
        if not (self._with_s or part_with_s):
            return Circuit(joined)
        with_s = self._with_s or self._written
        if layer and not with_s.has_ticks and len(with_s.operations) != len(self._written.operations):
            log.warning("The error with S is left out, since that circuit has other layers. Insert before converting.")
            return Circuit(joined)
        with silenced():
            return Circuit(joined, insert(with_s, layer, part_with_s or part))

    def _changed(self, change: Callable[[written.Circuit], written.Circuit]) -> Circuit:
        """Apply a change to the circuit, and to its form with S gates, which gives `error_with_s`."""
        changed = change(self._written)
        try:
            with silenced():
                return Circuit(changed, self._with_s and change(self._with_s))
        except InputError as error:
            log.warning(f"The error with S is left out. {error}")
            return Circuit(changed)

    def _blocks(self) -> list[Block]:
        return [repr(self)]

    def __repr__(self) -> str:
        counts = {
            "qudit": len(self.qudits),
            "layer": self.layers,
            "detector": len(self.detectors),
            "observable": len(self.observables),
            "noise channel": len(list(self._written.faults())),
        }
        return f"Circuit({', '.join(f'{count} {name}(s)' for name, count in counts.items())})"


def require_noise(noise: object) -> Noise:
    if not isinstance(noise, Noise):
        raise InputError(f"A {type(noise).__name__} is not a `Noise`. Give Noise(gate=0.001), or Noise(model=...).")
    return noise
