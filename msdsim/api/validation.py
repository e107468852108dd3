"""`validate`: check one protocol, one circuit, or the whole paper."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from msdsim.api.arguments.inputs import has_target
from msdsim.api.arguments.loading import load_code
from msdsim.api.arguments.options import CircuitOptions, LayoutOptions, NoiseOptions, ProtocolOptions, public
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource, DecoderSource
from msdsim.api.running.simulation import require_valid_run
from msdsim.api.setup import Setup, load_setup
from msdsim.base.errors import InputError, option
from msdsim.base.files import PathLike, require_not_input, require_writable
from msdsim.checks.agreement import check_engines
from msdsim.checks.finding import judged
from msdsim.checks.protocol_checks import check_protocol, why_unchecked
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO
from msdsim.report.findings import FILE_NAMES, write_report
from msdsim.results.verdict import Verdict


class ValidateOptions(ProtocolOptions, LayoutOptions, NoiseOptions, CircuitOptions, total=False):
    decoder: DecoderSource | None
    workers: int | None
    time_limit: float | None


@public
def validate(
    protocol: CodeSource | None = None,
    *,
    report: PathLike | None = None,
    full: bool = False,
    **options: Unpack[ValidateOptions],
) -> Verdict:
    """Check a protocol, or a circuit against one. With neither, check every claim of the paper.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        report: Write HTML, JSON and CSV into this folder.
        full: Recompute every enumerator, and run the slow engines too.

    Returns:
        Each check with its evidence, and `passed`.

    >>> validate("qr:5").passed
    True
    """
    request = Request(**options)
    resources = request.resources
    figures = {}
    if report is not None:
        for name in FILE_NAMES:
            require_not_input(Path(report) / name, protocol, request.circuit, request.state)
            require_writable(Path(report) / name)
    if protocol is not None or request.circuit is not None:
        verdict = _validate_one(protocol, request, resources, full)
    else:
        from msdsim.api.plotting import paper_pictures
        from msdsim.checks.paper import TITLE, check_paper

        if unused := [name for name in request.given if name not in ("workers", "time_limit")]:
            raise InputError(
                f"{option(unused[0])} describes a PROTOCOL or a {option('circuit')}, and neither is given. Add one."
            )
        verdict = Verdict.of(TITLE, list(check_paper(resources, full)))
        figures = paper_pictures() if report is not None else {}
    if report is not None:
        write_report(
            report,
            verdict.subject,
            verdict.checks,
            verdict.to_dict() | {"arguments": {"full": full}},
            figures,
        )
    return verdict


def _validate_one(source: CodeSource | None, request: Request, resources: Resources, full: bool) -> Verdict:
    if source is not None and not has_target(code := load_code(source, request), request):
        request = replace(request, state=[0, 1] + [0] * (code.dimension - 3) + [-1])  # Any state tests the roads.
    if request.noise and source is not None:
        raise InputError("Theory knows no gate noise, so a PROTOCOL is validated without it. Leave the noise out.")
    return verdict_of(load_setup(source, request, resources), resources, full)


def verdict_of(setup: Setup, resources: Resources, full: bool) -> Verdict:
    request = setup.request
    if setup.protocol is None:
        checks = list(check_engines(setup.scored, None, resources, full, is_needed=True))
    else:
        compiled = request.circuit is None and request.encode is None
        checks = list(check_protocol(setup.protocol, setup.task, resources, compiled=compiled, full=full))
    unchecked = why_unchecked(checks, setup.protocol is not None, full)
    if request.decoder is not None:
        from msdsim.studies.decoder_checks import check_decoder

        require_valid_run(setup, request, AUTO, None, None)
        table, *_ = findings = list(check_decoder(setup.noisy, request.decoder, resources))
        checks += findings
        unchecked = unchecked or (
            f"The decoded error is not checked. {table.detail}" if table.status == "skipped" else None
        )
    if setup.random:
        names = ", ".join(detector.name for detector in setup.random)
        fault = f"These are random without noise: {names}. If that is meant, name each in {option('postselect')}."
        checks.append(judged("every detector is certain", "simulated", fault, ""))
    return Verdict.of(setup.name, checks, unchecked, setup.roles)
