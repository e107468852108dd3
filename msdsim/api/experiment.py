"""`Experiment`: a circuit or a protocol with its post-selection and its metric, and the ways to run it."""

from dataclasses import replace
from typing import Any, NoReturn, Self

from msdsim.api.adapter import read_job, read_run
from msdsim.api.circuit import Circuit
from msdsim.api.options import DEVICE, DIAGNOSIS, PROTOCOL, RUN
from msdsim.api.public import public
from msdsim.api.sources import CircuitSource, CodeSource
from msdsim.base.errors import collected_warnings
from msdsim.engines.answers import SyndromeTable
from msdsim.experiments.costs import estimate_costs
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.diagnosis import compute_budget
from msdsim.experiments.simulation import compute_syndrome_table, run_simulation
from msdsim.experiments.sweep import Job
from msdsim.experiments.validation import check_experiment
from msdsim.protocol.noise import Noise
from msdsim.results.budget import Budget
from msdsim.results.costs import Costs
from msdsim.results.result import Block, Shown, resolve_details, with_warnings
from msdsim.results.roles import Roles
from msdsim.results.sampled_shots import Shots
from msdsim.results.simulation import Simulation
from msdsim.results.verdict import Verdict


class Experiment(Shown):
    """What is accepted, what is scored, and why. A run without noise determines that once, and it never changes.

    Print one to see each choice with its reason. Each of its results has the warnings of that first run too.

    >>> experiment = Experiment.from_protocol("qr:5")
    >>> f"{experiment.simulate(eps=1e-9).points[0].eps_out:.3g}"
    '2.5e-18'
    """

    _definition: ExperimentDefinition
    _warnings: list[str]

    @public("roles", "state", "target", "decode", "decoding", "noise", DEVICE)
    def __init__(self, circuit: Circuit | CircuitSource, **options: Any) -> None:
        """Build an experiment from a circuit.

        It takes magic states only with `inputs`: their qudits, or True for the default.

        Args:
            circuit: A `Circuit`, or anything that `Circuit.read` takes.

        Returns:
            The experiment.
        """
        self._define(None, options | {"circuit": circuit})

    @classmethod
    @public(PROTOCOL, "encoding", DEVICE)
    def from_protocol(cls, protocol: CodeSource, noise: Noise | None = None, **options: Any) -> Self:
        """Build an experiment from a protocol's compiled circuit.

        Args:
            protocol: A name such as `qr:5`, a code file, or a code.
            noise: That of the circuit's gates.

        Returns:
            The experiment.
        """
        experiment = cls.__new__(cls)
        experiment._define(protocol, options | {"noise": Noise() if noise is None else noise})
        return experiment

    def _define(self, protocol: CodeSource | None, options: dict[str, Any]) -> None:
        with collected_warnings() as warnings:
            job = read_job(protocol, options)
            job.experiment.check_target(job.resources)
            _ = job.experiment.roles  # This places the noise, so that a rate which fits nothing is refused now.
        vars(self).update(_definition=job.experiment, _warnings=warnings)

    @property
    def roles(self) -> Roles:
        """The inputs, the outputs, the accepted parities, the metric, and the reason for each choice."""
        return self._definition.roles

    @public(RUN)
    def cost(self, **options: Any) -> Costs:
        """Estimate each engine's cost, or give its refusal. A long job runs for a moment, to be timed.

        Args:

        Returns:
            What `simulate` would cost with the same keywords.
        """
        return self.simulate(**options | {"dry_run": True})  # type: ignore[return-value]

    @public(RUN)
    def simulate(self, **options: Any) -> Simulation:
        """Compute the success and the error, as `msdsim.simulate` does.

        Args:

        Returns:
            One point for each input and each noise scale.
        """
        run = estimate_costs if "dry_run" in options else run_simulation
        return with_warnings(run(read_run(self._definition, options), options.get("survival")), self._warnings)  # type: ignore[return-value]

    @public("method", "scale", "workers")
    def sample(self, shots: int, **options: Any) -> Shots:
        """Make that many attempts, and return the detectors and the observables of those that pass the checks.

        Nothing is decoded. A seed fixes the shots on any number of threads.

        Args:
            shots: The number of attempts.

        Returns:
            The accepted shots, bit-packed as in Stim.

        >>> shots = Experiment("X_ERROR(1) 0\\nM 0\\nOBSERVABLE_INCLUDE(0) rec[-1]").sample(2)
        >>> shots.attempts, shots.observables.tolist()
        (2, [[1], [1]])
        """
        from msdsim.experiments.sampling import draw_shots

        return with_warnings(draw_shots(read_run(self._definition, options | {"shots": shots})), self._warnings)

    @public(DIAGNOSIS)
    def diagnose(self, *, order: int | None = None, proxy: bool = False, **options: Any) -> Budget:
        """Find why it fails, as `msdsim.noise_budget` does.

        Args:
            order: Expand to this power of the noise scale, and find the fault distance.
            proxy: Also run the circuit with S in place of T.

        Returns:
            The error, each location's share of it, and whichever of the rest is asked for.
        """
        job = read_run(self._definition, options)
        result = estimate_costs(job) if "dry_run" in options else compute_budget(job, order, proxy)
        return with_warnings(result, self._warnings)  # type: ignore[return-value]

    @public()
    def validate(self, *, full: bool = False) -> Verdict:
        """Compare the engines with one another, and with theory. `full` runs the slow ones too."""
        definition = self._definition
        if definition.is_routed:  # Its routing has been checked against the protocol, and its noise has no theory.
            definition = replace(definition, protocol=None)
        return with_warnings(check_experiment(Job(definition), full), self._warnings)

    @public()
    def syndrome_table(self, *, eps: float = 0.0, noise_scale: float = 1.0) -> SyndromeTable:
        """Compute the probability of each syndrome of the free detectors, with each logical error, exactly."""
        return compute_syndrome_table(self._definition, eps, noise_scale)

    def _blocks(self) -> list[Block]:
        return [f"An experiment on {self._definition.name}", *resolve_details(self.roles._lines(), verbose=True)]

    def __repr__(self) -> str:
        return str(self)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("An Experiment never changes. Make another.")
