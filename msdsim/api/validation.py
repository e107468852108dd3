"""`validate`: check one protocol, one circuit, or the whole paper."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from msdsim.api.experiment import load_experiment
from msdsim.api.inputs import has_target
from msdsim.api.loading import load_code
from msdsim.api.options import CircuitOptions, LayoutOptions, ProtocolOptions, public
from msdsim.api.request import Request
from msdsim.api.roles import roles_of
from msdsim.api.sources import CodeSource
from msdsim.api.verdict import Verdict
from msdsim.base.errors import InputError
from msdsim.base.files import PathLike, require_not_input, require_writable
from msdsim.checks.agreement import check_engines
from msdsim.checks.protocol_checks import check_protocol, why_unchecked
from msdsim.compute.runner import Resources
from msdsim.report.findings import FILE_NAMES, write_report


class ValidateOptions(ProtocolOptions, LayoutOptions, CircuitOptions, total=False):
    workers: int | None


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

        if unused := [name for name in request.given if name != "workers"]:
            raise InputError(
                f"--{unused[0].replace('_', '-')} describes a PROTOCOL or a --circuit, and neither is given. Add one."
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
    experiment = load_experiment(source, request, resources, as_written=None if source is None else False)
    if experiment.protocol is None:
        findings = check_engines(experiment.task, None, resources, full, is_needed=True)
    else:
        compiled = request.circuit is None and request.encode is None
        findings = check_protocol(experiment.protocol, experiment.task, resources, compiled=compiled, full=full)
    checks = list(findings)
    unchecked = why_unchecked(checks, experiment.protocol is not None, full)
    return Verdict.of(experiment.name, checks, unchecked, roles_of(experiment.task))
