"""Run every check of one protocol and its circuit, and decide whether they amount to a verdict."""

from collections.abc import Iterator

from msdsim.base.errors import LimitError, option
from msdsim.checks import formulas
from msdsim.checks.agreement import CAN_ACCEPT, check_engines
from msdsim.checks.circuit_flows import CARRIES, MEASURES, check_flows
from msdsim.checks.finding import Finding, skipped
from msdsim.checks.shared_pieces import check_shared_pieces
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.enumerators.methods import find_enumerator
from msdsim.protocol.protocol import Protocol
from msdsim.theory import rall
from msdsim.theory.correction import probe_outputs
from msdsim.theory.formula import Formula
from msdsim.theory.responses import protocol_response

_QUICK_WORDS = 2**31  # Enumerating this many stabilizers takes about a second.


def check_protocol(
    protocol: Protocol, task: Task, resources: Resources, *, compiled: bool, full: bool = False
) -> Iterator[Finding]:
    """Yield the findings for a protocol and the task that should implement it.

    `compiled` says that msdsim built the circuit, so that it has the layout that the check with Stim expects.
    """
    code, target = protocol.code, protocol.target
    response = _compute_response(protocol, resources, full)
    flows = list(check_flows(protocol, task, probe_outputs(response) if response and not protocol.joint else ()))
    yield from flows
    if compiled and code.dimension == 2 and not protocol.adaptive:
        from msdsim.checks.stim_certificate import check_with_stim

        yield from check_with_stim(protocol, task)
    yield formulas.check_twirl(code)
    yield formulas.check_rall_rules(code, resources)
    if response is None:
        yield skipped("the checks of the theory", "The code's enumerator is too costly here.")
    else:
        yield formulas.check_correction(protocol, response)
        plain_output = code.dimension == 2 or not rall.coset_phases(code.logicals).any()
        if target.name in ("T", "strange") and not protocol.joint and rall.applies(code, target) and plain_output:
            yield formulas.check_closed_form(protocol, find_enumerator(code, resources).weights, response)
        if code.dimension > 2 and code.k == 1 and not (protocol.adaptive or protocol.joint):
            yield formulas.check_wigner_route(protocol, response)
    yield from check_shared_pieces(protocol, resources)
    is_certified = all(finding.status != "skipped" for finding in flows)
    yield from check_engines(task.without_noise(), protocol, resources, full, is_needed=not is_certified)


def why_unchecked(checks: list[Finding], has_protocol: bool, full: bool) -> str | None:
    """Return why the findings do not amount to a check of the circuit, with a remedy, or None if they do.

    A circuit counts as checked once its stabilizer flows are certified, or an engine has compared it with theory. With
    no protocol there is no theory, so it is enough that the circuit runs and can accept.
    """
    by_name = {check.name: check for check in checks}
    passed = {name for name, check in by_name.items() if check.status == "passed"}
    if {MEASURES, CARRIES} <= passed:
        return None
    ran = any(check.evidence == "simulated" for check in checks)
    if ran and not (has_protocol and CAN_ACCEPT in by_name):
        return None
    why = "There is no theory to compare a simulation with." if ran else "No engine simulated the circuit."
    remedy = (
        "Check a smaller part of it"
        if full
        else f"Run again with {option('full', True)}, which allows slow engines and theory"
    )
    no_flows = f"{by_name[MEASURES].detail} " if MEASURES in by_name else ""
    return f"{no_flows}{why} {remedy}; or sample it with `simulate --engine tsim --shots N`."


def _compute_response(protocol: Protocol, resources: Resources, full: bool) -> Formula | None:
    code = protocol.code
    needs_enumeration = not (protocol.adaptive or (code.is_quadratic_residue and rall.applies(code, protocol.target)))
    if needs_enumeration and not full and code.dimension ** len(code.generators) > _QUICK_WORDS:
        return None
    try:
        return protocol_response(protocol, protocol.target, resources)
    except LimitError:
        return None
