"""`Circuit`: a user's circuit, with what is to be done to it before it runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from msdsim.api.arguments.options import public
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CircuitSource
from msdsim.base.errors import InputError
from msdsim.base.files import PathLike, as_read_once
from msdsim.circuits import circuit as written
from msdsim.circuits.locations import in_layers
from msdsim.circuits.postselection import Detector
from msdsim.circuits.readers import Source
from msdsim.circuits.t_for_s import with_t_for_s
from msdsim.protocol.noise import Noise
from msdsim.results.result import Block, Shown


@dataclass(frozen=True, repr=False)
class Circuit(Shown):
    """What an author wrote, with its layers, its tags and its detectors' coordinates. It never changes.

    Any function takes one as its `circuit`, and `Experiment` settles what is asked of it.

    >>> circuit = Circuit.read("RX 0\\nTICK\\nS 0\\nTICK\\nMPP Y0\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> circuit.with_t_for_s().with_noise(Noise.uniform(0.001))
    Circuit(1 qudit(s), 3 layer(s), 0 detector(s), 1 observable(s), t_for_s=True, Noise(model='uniform:0.001'))
    """

    _source: Source
    _keywords: dict[str, Any] = field(default_factory=dict, hash=False)
    _noises: tuple[Noise, ...] = ()

    @classmethod
    def read(cls, source: CircuitSource, dimension: int | None = None) -> Circuit:
        """From a path, the text of a program, or a circuit of Qiskit, Stim, tsim or clifft. A file is read just once.

        `dimension=3` reads OpenQASM as qutrits in pairs of qubits.
        """
        circuit = cls(Source(as_read_once(source)), {} if dimension is None else {"dimension": dimension})
        circuit._as_written()
        return circuit

    def with_t_for_s(self, lines: str | Sequence[int | str] | None = None) -> Circuit:
        """With T for each S, and the feed-forward that T needs.

        `lines` chooses among the S gates, as in `12,20-30,tag:NAME`.
        """
        with self._source.naming():
            with_t_for_s(self._as_written(), lines)  # So that what cannot be converted is refused here.
        return self._with(t_for_s=True, t_lines=lines)

    def with_noise(self, noise: Noise) -> Circuit:
        """With that noise, on top of any that the circuit has."""
        keywords_of(noise)
        return replace(self, _noises=(*self._noises, noise))

    @public
    def export(self, path: PathLike | None = None) -> str:
        """The circuit with its T gates and its noise, in the dialect of Stim that tsim and clifft read."""
        from msdsim.api.exporting import export

        return export(circuit=self, path=path)

    @property
    def qudits(self) -> list[int]:
        """Those that some operation acts on."""
        circuit = self._as_written()
        return sorted({qudit for one in circuit.operations if circuit.is_physical(one) for qudit in one.qudits})

    @property
    def layers(self) -> int:
        """By the file's TICKs, if it has any."""
        circuit = self._as_written()
        return 1 + max((layer for layer, one in in_layers(circuit) if circuit.is_physical(one)), default=0)

    @property
    def detectors(self) -> list[Detector]:
        """Each one's `index`, `coordinates` and `tag`."""
        return [Detector(index, one.coordinates, one.tag) for index, one in enumerate(self._as_written().detectors)]

    @property
    def observables(self) -> list[int]:
        """Their indices."""
        return list(self._as_written().observables)

    def _as_written(self) -> written.Circuit:
        return self._source.circuit(self._keywords.get("dimension"), keeps_preparation=True)

    def _with(self, **keywords: Any) -> Circuit:
        given = {name: keywords[name] for name in Request(**keywords).given}
        if twice := [name for name in given if name in self._keywords]:
            raise InputError(f"The circuit has `{twice[0]}` already. Start again from the one without it.")
        return replace(self, _keywords=self._keywords | given)

    def _blocks(self) -> list[Block]:
        return [repr(self)]

    def __repr__(self) -> str:
        sizes = len(self.qudits), self.layers, len(self.detectors), len(self.observables)
        parts = [
            f"{size} {name}(s)" for size, name in zip(sizes, ("qudit", "layer", "detector", "observable"), strict=True)
        ]
        parts += [f"{name}={value!r}" for name, value in self._keywords.items()]
        return f"Circuit({', '.join([*parts, *map(repr, self._noises)])})"


def keywords_of(noise: Noise) -> dict[str, Any]:
    """The same noise as the functions take it."""
    if not isinstance(noise, Noise):
        raise InputError(f"A {type(noise).__name__} is no `Noise`. Give Noise(gate=0.001), or Noise(model=...).")
    levels = {f"{name}_noise": level for name, level in noise.levels.items()}
    return levels | {"bias": noise.bias, "gate_rates": noise.rates or None, "noise_model": noise.model}
