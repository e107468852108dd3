"""This module defines the result of `Experiment.sample`."""

from dataclasses import dataclass, field

from msdsim.base.modular import Array
from msdsim.results.result import Block, Result


@dataclass(frozen=True)
class Shots(Result):
    """This result holds the accepted shots, in the order in which they were drawn. `Experiment.sample` returns it.

    Attributes:
        attempts: The number of shots that were drawn, accepted or not.
        accepted: The number of rows in each array.
        detectors: A row for each accepted shot, with a bit for each of the circuit's detectors. As in Stim, a set bit
            means that the detector differs from a run without noise, and the bits are packed in little-endian order.
        observables: The same for the observables, by their indices. The bit of a random observable is its parity.
        engine: The sampler that drew the shots: `sampler`, `stim` or `tsim`.
        seed: The seed that repeats them.

    Examples:
        >>> import msdsim
        >>> shots = msdsim.Experiment("X_ERROR(1) 0\\nM 0\\nOBSERVABLE_INCLUDE(0) rec[-1]").sample(3)
        >>> shots.accepted, shots.observables.shape
        (3, (3, 1))
    """

    attempts: int
    accepted: int
    detectors: Array = field(repr=False, compare=False)
    observables: Array = field(repr=False, compare=False)
    engine: str
    seed: int

    def _blocks(self) -> list[Block]:
        return [f"{self.accepted} of {self.attempts} attempts are accepted: {self.engine} engine, seed {self.seed}."]
