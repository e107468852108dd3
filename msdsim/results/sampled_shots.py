"""What `Experiment.sample` gives."""

from dataclasses import dataclass, field

from msdsim.base.modular import Array
from msdsim.results.result import Block, Result


@dataclass(frozen=True)
class Shots(Result):
    """The accepted shots among some attempts, in the order in which they were made.

    Attributes:
        attempts: How many were made, accepted or not.
        accepted: The number of rows in each array.
        detectors: A row for each accepted shot, with a bit for each of the circuit's detectors. As in Stim, a set bit
            is a flip from a run without noise, and the bits are packed in little-endian order.
        observables: The same for the observables, by their indices. A random one has its parity.
        engine: What drew them: `sampler`, `stim` or `tsim`.
        seed: The seed that repeats them.
    """

    attempts: int
    accepted: int
    detectors: Array = field(repr=False, compare=False)
    observables: Array = field(repr=False, compare=False)
    engine: str
    seed: int

    def _blocks(self) -> list[Block]:
        return [f"{self.accepted} of {self.attempts} attempts are accepted: {self.engine} engine, seed {self.seed}."]
