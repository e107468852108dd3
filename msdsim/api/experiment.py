"""`Experiment`: one checked question about a circuit or a protocol, and the ways to ask it."""

import copy
from dataclasses import replace
from typing import Any, NoReturn, Self, Unpack

from msdsim.api.arguments.loading import load_code
from msdsim.api.arguments.options import (
    DiagnosisOptions,
    LayoutOptions,
    ProtocolOptions,
    QuestionOptions,
    RunOptions,
    public,
)
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CircuitSource, CodeSource, DecoderSource, StateSource
from msdsim.api.circuit import Circuit, keywords_of
from msdsim.api.running.costs import costs_of
from msdsim.api.running.diagnosis import budget_of
from msdsim.api.running.simulation import shared_resources, simulation_of
from msdsim.api.setup import Setup, load_setup
from msdsim.api.validation import verdict_of
from msdsim.base.errors import InputError
from msdsim.circuits.acceptance import Acceptance, with_decoded
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, ask
from msdsim.engines.answers import SyndromeTable
from msdsim.engines.noise_free import references_of
from msdsim.engines.plans import Parameters
from msdsim.protocol.noise import Noise
from msdsim.protocol.state_reader import read_target
from msdsim.results.budget import Budget
from msdsim.results.costs import Costs
from msdsim.results.result import Block, Shown
from msdsim.results.roles import Roles
from msdsim.results.simulation import Simulation
from msdsim.results.verdict import Verdict


class ExperimentOptions(QuestionOptions, total=False):
    state: StateSource | None
    target: StateSource | None
    decode: str | None
    decoder: DecoderSource | None


class CompiledOptions(ProtocolOptions, LayoutOptions, total=False):
    pass


class Experiment(Shown):
    """What is accepted, what is scored, and why. It is settled once, by a run without noise, and never changes.

    Print one to see each choice with its reason.

    >>> experiment = Experiment.from_protocol("qr:5")
    >>> f"{experiment.simulate(eps=1e-9).points[0].eps_out:.3g}"
    '2.5e-18'
    """

    _setup: Setup

    @public
    def __init__(self, circuit: Circuit | CircuitSource, **options: Unpack[ExperimentOptions]) -> None:
        """Ask the question of a circuit.

        It takes magic states only with `inputs`: their qudits, or True for the default.

        Args:
            circuit: A `Circuit`, or anything that `Circuit.read` takes.

        Returns:
            The experiment.
        """
        self._settle(None, Request(circuit=circuit, **options))

    @classmethod
    @public
    def from_protocol(
        cls, protocol: CodeSource, noise: Noise | None = None, **options: Unpack[CompiledOptions]
    ) -> Self:
        """Ask it of the circuit that msdsim compiles for a protocol.

        Args:
            protocol: A name such as `qr:5`, a code file, or a code.
            noise: That of the circuit's gates.

        Returns:
            The experiment.
        """
        experiment = cls.__new__(cls)
        experiment._settle(protocol, Request(**options, **keywords_of(Noise() if noise is None else noise)))
        return experiment

    def _settle(self, protocol: CodeSource | None, request: Request) -> None:
        setup = load_setup(protocol, _with_files_read(request), Resources())
        _ = setup.roles  # This places the noise, so that a rate which fits nothing is refused now.
        vars(self).update(_setup=setup)

    @property
    def roles(self) -> Roles:
        """The inputs, the outputs, the accepted parities, the metric, and the reason for each choice."""
        return self._setup.roles

    @public
    def cost(self, *, seed: int | None = None, **options: Unpack[RunOptions]) -> Costs:
        """Each engine's estimate, or its refusal. A long job runs for a moment, to be timed.

        Args:
            seed: The seed of the fault search, whose time depends on it.

        Returns:
            What `simulate` would cost with the same keywords.
        """
        return costs_of(self._setup, self._request(options), seed)

    @public
    def simulate(
        self, *, engine: str = AUTO, shots: int | None = None, seed: int | None = None, **options: Unpack[RunOptions]
    ) -> Simulation:
        """The success and the error, as `msdsim.simulate` gives them.

        Args:
            engine: `auto`, or an engine's name.
            shots: How many shots to draw or to sample.
            seed: The seed of the shots, or of the fault search.

        Returns:
            One point for each input and each noise scale.
        """
        request = self._request(options)
        if request.dry_run:
            return costs_of(self._setup, request, seed, engine, shots)  # type: ignore[return-value]
        shared_resources(engine, request.resources).require_reachable()
        return simulation_of(self._setup, request, engine, shots, seed)

    @public
    def diagnose(
        self,
        *,
        order: int | None = None,
        proxy: bool = False,
        engine: str = AUTO,
        seed: int | None = None,
        **options: Unpack[DiagnosisOptions],
    ) -> Budget:
        """Why it fails, as `msdsim.noise_budget` gives it.

        Args:
            order: Expand to this power of the noise scale, and find the fault distance.
            proxy: Also run the circuit with S in place of T.
            engine: `auto`, or an engine's name.
            seed: The seed of the fault search.

        Returns:
            The error, each location's share of it, and whichever of the rest is asked for.
        """
        request = self._request(options)
        if request.dry_run:
            return costs_of(self._setup, request, seed, engine)  # type: ignore[return-value]
        return budget_of(self._setup, request, engine, order, proxy, seed)

    @public
    def validate(self, *, full: bool = False) -> Verdict:
        """Hold the engines against one another, and against theory. `full` runs the slow ones too."""
        return verdict_of(self._setup, Resources(), full)

    @public
    def syndrome_table(self, *, eps: float = 0.0, noise_scale: float = 1.0) -> SyndromeTable:
        """The exact chance of each syndrome of the detectors that are not post-selected, with each logical error."""
        task = self._setup.noisy
        if not task.decoded:
            checked = {parity.name for parity in task.accept}
            free = tuple(detector for detector in task.circuit.detectors if detector.name not in checked)
            task = with_decoded(Acceptance(task, {}, free), references_of)
        if not (0 <= eps <= 1 and noise_scale >= 0):
            raise InputError("Give `eps` from 0 to 1, and a `noise_scale` of 0 or more.")
        task.require_valid_scales([noise_scale])
        return ask(Capability.TABLE, AUTO, task, Parameters(eps, noise_scale), Resources())

    def _request(self, options: Any) -> Request:
        return replace(self._setup.request, **options)

    def _blocks(self) -> list[Block]:
        return [f"An experiment on {self._setup.name}", *self.roles._lines()]

    def __repr__(self) -> str:
        return str(self)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("An Experiment never changes. Make another.")

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds the same values, and reads no file. It plans again, since plans hold compiled code."""
        copied = copy.copy(self._setup)
        vars(copied).pop("plans", None)
        return {"_setup": copied}


def _with_files_read(request: Request) -> Request:
    """Read now the files that a later run would read again, since they may have changed by then."""
    state, code = request.state, request.output_code
    return replace(
        request,
        state=None if state is None else read_target(state, notify=True),
        output_code=None if code is None else load_code(code, Request()),
    )
