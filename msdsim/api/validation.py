"""This module implements `validate`, which checks a protocol, a circuit or the published values of the QR codes."""

from pathlib import Path
from typing import Any

from msdsim.api.adapter import (
    Options,
    read_code,
    read_job,
    read_noise,
    read_resources,
)
from msdsim.api.options import (
    VALIDATE,
    select,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.base.errors import InputError, option
from msdsim.base.files import PathLike, require_not_input, require_writable
from msdsim.experiments.recipe import Recipe
from msdsim.experiments.validation import check_experiment
from msdsim.report.findings import FILE_NAMES, write_report
from msdsim.results.verdict import Verdict


@public(VALIDATE)
def validate(
    protocol: CodeSource | None = None,
    *,
    report: PathLike | None = None,
    full: bool = False,
    **options: Any,
) -> Verdict:
    """Check a protocol, or a circuit, or that a circuit implements a protocol.

    With neither, check every claim of the paper on quadratic residue codes by Zurel, Jana and de Silva.

    Args:
        protocol: A name such as `qr:5`, a code file, Pauli strings, a matrix or another library's code.
        report: A folder to write the report to, as HTML, JSON and CSV.
        full: Recompute every weight enumerator, and run the slow engines too.

    Returns:
        Each check with its evidence, and whether the subject passed.

    Examples:
        >>> import msdsim
        >>> msdsim.validate("qr:5").passed
        True
    """
    figures = {}
    if report is not None:
        for name in FILE_NAMES:
            require_not_input(Path(report) / name, protocol, options.get("circuit"), options.get("state"))
            require_writable(Path(report) / name)
    if protocol is not None or "circuit" in options:
        verdict = _validate_one(protocol, options, full)
    else:
        from msdsim.api.plotting import paper_pictures
        from msdsim.checks.paper import TITLE, check_paper

        if unused := [name for name in options if name not in select("this machine")]:
            raise InputError(
                f"{option(unused[0])} describes a PROTOCOL or a {option('circuit')}, and neither is given. Add one."
            )
        verdict = Verdict.of(TITLE, list(check_paper(read_resources(options), full)))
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


def _validate_one(source: CodeSource | None, options: Options, full: bool) -> Verdict:
    if source is not None:
        code = read_code(source, options)
        if "state" not in options and not Recipe().has_target(code):  # Any state serves to compare the two methods.
            options = {**options, "state": [0, 1] + [0] * (code.dimension - 3) + [-1]}
        if read_noise(options)[0]:
            raise InputError(
                "Theory assumes perfect gates, so a PROTOCOL is validated without noise. Leave the noise out."
            )
    return check_experiment(read_job(source, options), full)
