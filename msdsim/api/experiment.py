"""This module defines `Experiment`, which is a circuit together with what is post-selected and what is scored."""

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
    """An experiment is a circuit together with what is post-selected and what is scored.

    A run without noise determines those once, when the experiment is made. It is immutable, and keeps the engines'
    plans, so further runs are quicker than the first. Print it to see each choice with its reason. Each of its results
    also carries the warnings of that first run.

    Examples:
        >>> import msdsim
        >>> experiment = msdsim.Experiment("X_ERROR(0.1) 0\\nM 0\\nOBSERVABLE_INCLUDE(0) rec[-1]")
        >>> round(experiment.simulate().points[0].logical_error, 6)
        0.1
    """

    _definition: ExperimentDefinition
    _warnings: list[str]

    @public("roles", "state", "target", "decode", "decoding", "noise", DEVICE)
    def __init__(self, circuit: Circuit | CircuitSource, **options: Any) -> None:
        """Build an experiment from a circuit.

        The circuit takes magic states only if `inputs` is given, as their qudits or as True for the default qudits.

        Args:
            circuit: A `Circuit`, or anything that `Circuit.read` takes.
        """
        self._define(None, options | {"circuit": circuit})

    @classmethod
    @public(PROTOCOL, "encoding", DEVICE)
    def from_protocol(cls, protocol: CodeSource, noise: Noise | None = None, **options: Any) -> Self:
        """Build an experiment from a protocol's compiled circuit.

        Args:
            protocol: A name such as `qr:5`, a code file or a code.
            noise: The noise of the circuit's operations.

        Returns:
            The experiment.

        Examples:
            >>> import msdsim
            >>> experiment = msdsim.Experiment.from_protocol("qr:5")
            >>> f"{experiment.simulate(eps=1e-9).points[0].eps_out:.3g}"
            '2.5e-18'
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
        """Return the inputs, the outputs, the post-selected parities, the metric, and the reason for each choice.

        Examples:
            >>> import msdsim
            >>> print(msdsim.Experiment.from_protocol("qr:5").roles)
            Inputs: qubits 0-4. Outputs: qubit 0. Accepted: measurements 0-3 at 0.
        """
        return self._definition.roles

    @public(RUN)
    def cost(self, **options: Any) -> Costs:
        """Estimate what each engine would cost, or say why it refuses. A long job is run for a moment to time it.

        Returns:
            The cost of `simulate` with the same keywords.

        Examples:
            >>> import msdsim
            >>> msdsim.Experiment.from_protocol("qr:5").cost(eps=0.1).engines[0].seconds < 10
            True
        """
        return self.simulate(**options | {"dry_run": True})  # type: ignore[return-value]

    @public(RUN)
    def simulate(self, **options: Any) -> Simulation:
        """Compute the error and the success probability, as `msdsim.simulate` does.

        Returns:
            One point for each input and each noise scale.

        Examples:
            >>> import msdsim
            >>> experiment = msdsim.Experiment.from_protocol("qr:5", msdsim.Noise(gate=0.001))
            >>> [round(point.eps_out, 4) for point in experiment.simulate(eps=0.1, noise_scale=[0, 1]).points]
            [0.0273, 0.0301]
        """
        run = estimate_costs if "dry_run" in options else run_simulation
        return with_warnings(run(read_run(self._definition, options), options.get("survival")), self._warnings)  # type: ignore[return-value]

    @public("method", "scale", "workers")
    def sample(self, shots: int, **options: Any) -> Shots:
        """Draw shots, and return the detectors and the observables of those that pass the post-selection.

        Nothing is decoded. The same seed gives the same shots on any number of threads. Here `engine` is `auto`,
        `sampler` or `tsim`.

        Args:
            shots: The number of attempts, accepted or not.

        Returns:
            The accepted shots, bit-packed as in Stim.

        Examples:
            >>> import msdsim
            >>> shots = msdsim.Experiment("X_ERROR(1) 0\\nM 0\\nOBSERVABLE_INCLUDE(0) rec[-1]").sample(2)
            >>> shots.attempts, shots.observables.tolist()
            (2, [[1], [1]])
        """
        from msdsim.experiments.sampling import draw_shots

        return with_warnings(draw_shots(read_run(self._definition, options | {"shots": shots})), self._warnings)

    @public(DIAGNOSIS)
    def diagnose(self, *, order: int | None = None, proxy: bool = False, **options: Any) -> Budget:
        """Find why the circuit fails, as `msdsim.noise_budget` does.

        Args:
            order: Expand the error to this power of the noise scale, and find the fault distance.
            proxy: Also run the circuit with S in place of T.

        Returns:
            The error and each noise location's share of it, with the series and the proxy if they are asked for.

        Examples:
            >>> import msdsim
            >>> text = "X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]"
            >>> msdsim.Experiment(text).diagnose(order=2).fault_distance
            2
        """
        job = read_run(self._definition, options)
        result = estimate_costs(job) if "dry_run" in options else compute_budget(job, order, proxy)
        return with_warnings(result, self._warnings)  # type: ignore[return-value]

    @public()
    def validate(self, *, full: bool = False) -> Verdict:
        """Compare the engines with one another, and with theory if the experiment has a protocol.

        Args:
            full: Run the slow engines too.

        Returns:
            Each check with its evidence, and whether the experiment passed.

        Examples:
            >>> import msdsim
            >>> msdsim.Experiment("X_ERROR(0.1) 0\\nM 0\\nOBSERVABLE_INCLUDE(0) rec[-1]").validate().passed
            True
        """
        definition = self._definition
        if definition.is_routed:  # Its routing has been checked against the protocol, and its noise has no theory.
            definition = replace(definition, protocol=None)
        return with_warnings(check_experiment(Job(definition), full), self._warnings)

    @public()
    def syndrome_table(self, *, eps: float = 0.0, noise_scale: float = 1.0) -> SyndromeTable:
        """Compute the exact joint distribution of the logical errors and the detectors that are not post-selected.

        Args:
            eps: The error of the input states, if the circuit takes any.
            noise_scale: The factor by which every rate is multiplied.

        Returns:
            The probability of each syndrome together with each logical error.

        Examples:
            >>> import msdsim
            >>> text = "X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]"
            >>> msdsim.Experiment(text, postselect="all=x").syndrome_table().chances.round(6).tolist()
            [[0.81, 0.01], [0.09, 0.09]]
        """
        return compute_syndrome_table(self._definition, eps, noise_scale)

    def _blocks(self) -> list[Block]:
        return [f"An experiment on {self._definition.name}", *resolve_details(self.roles._lines(), verbose=True)]

    def __repr__(self) -> str:
        return str(self)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("An Experiment cannot be changed. Make a new one.")
