"""Check an experiment: its circuit against its protocol, its engines against one another, and its decoder."""

from msdsim.base.errors import option
from msdsim.checks.agreement import check_decoder, check_engines
from msdsim.checks.finding import judged
from msdsim.checks.protocol_checks import check_protocol, why_unchecked
from msdsim.experiments.simulation import require_valid_run
from msdsim.experiments.sweep import Job
from msdsim.results.verdict import Verdict


def check_experiment(job: Job, full: bool) -> Verdict:
    """Run every check that applies to a job. With `full`, the slow engines run too."""
    experiment, resources = job.experiment, job.resources
    require_valid_run(job)
    experiment.check_target(resources)
    if experiment.protocol is None:
        checks = list(check_engines(experiment.scored, None, resources, full, is_needed=True))
    else:
        compiled = experiment.circuit is None and experiment.recipe.encode is None
        checks = list(check_protocol(experiment.protocol, experiment.task, resources, compiled=compiled, full=full))
    unchecked = why_unchecked(checks, experiment.protocol is not None, full)
    if job.task.decoder is not None:
        table, *_ = findings = list(check_decoder(job.task, resources))
        checks += findings
        unchecked = unchecked or (
            f"The decoded error is not checked. {table.detail}" if table.status == "skipped" else None
        )
    if experiment.random:
        names = ", ".join(detector.name for detector in experiment.random)
        fault = f"These are random without noise: {names}. If that is intended, name each in {option('postselect')}."
        checks.append(judged("every detector is certain", "simulated", fault, ""))
    return Verdict.of(experiment.name, checks, unchecked, experiment.roles)
