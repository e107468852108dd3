"""Certify each code's circuit by tableau, and compare its simulation with theory where an engine is fast enough."""

from collections.abc import Iterator
from dataclasses import replace

from msdsim.checks import formulas
from msdsim.checks.agreement import check_engines
from msdsim.checks.circuit_flows import check_flows
from msdsim.checks.finding import Finding, skipped
from msdsim.checks.paper.corpus import Corpus, merged
from msdsim.checks.stim_certificate import check_with_stim
from msdsim.compute.runner import run_tiles
from msdsim.synthesis.decoder import compile_protocol

_FULL_SECONDS = 300  # One engine may take this long on one code. `records` checks the longer simulations.


def claims(corpus: Corpus) -> Iterator[Finding]:
    entries = corpus.paper + corpus.new
    tasks = dict(run_tiles(compile_protocol, [entry.protocol for entry in reversed(entries)], corpus.resources))
    resources = corpus.resources
    if corpus.full and resources.time_limit is None:
        resources = replace(resources, time_limit=_FULL_SECONDS)
    for entry in entries:
        protocol = entry.protocol
        task = tasks[entry.protocol]
        name = entry.code.name if entry.published else f"{entry.code.name} (new)"
        findings = [*check_flows(protocol, task), formulas.check_twirl(entry.code)]
        if by_stim := entry.code.dimension == 2:
            findings += check_with_stim(protocol, task)
        detail = (
            f"{task.circuit.gate_count(2)} two-qudit gates. "
            f"{'Stim and our tableau prove' if by_stim else 'Our tableau proves'} "
            "the signed group, the logical flows and the twirl."
        )
        yield merged(f"The circuit of {name}", "certified", findings, detail)
        runs = [f for f in check_engines(task, protocol, resources, corpus.full) if f.status != "skipped"]
        yield from (replace(run, name=f"Simulation of {name}: {run.name}") for run in runs)
        if not runs:
            reason = f"No engine reaches this size in {'the time limit' if corpus.full else 'seconds'}"
            has_record = entry.published and entry.published.threshold
            note = (
                "Its recorded simulation is checked below"
                if has_record
                else "The certificate above is not a simulation"
            )
            yield skipped(f"Simulation of {name}", f"{reason}. {note}.")
