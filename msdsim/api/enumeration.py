"""`weights` and `verify`: weight enumerators, and their certificates."""

from typing import Any

from msdsim.api.adapter import (
    read_code,
    read_resources,
)
from msdsim.api.options import (
    RESOURCES,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.base.files import PathLike, require_not_input, require_writable
from msdsim.compute.runner import Resources
from msdsim.enumerators import store
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import compute_enumerator
from msdsim.results.verdict import Verdict
from msdsim.results.weights import Weights


@public("code", RESOURCES)
def weights(
    protocol: CodeSource,
    *,
    recompute: bool = False,
    method: str = "auto",
    certificate: PathLike | None = None,
    **options: Any,
) -> Weights:
    """The weight distribution of the stabilizer group. Asking for a method or a certificate recomputes it.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        recompute: Count again, even if the result is stored.
        method: `auto`, `walk`, `census` or `information-sets`.
        certificate: Write the census's orbits to this file, for `verify`.

    Returns:
        The number of stabilizers of each weight, the distance, and how they were found.

    >>> weights("qr:7").weights
    [1, 0, 0, 0, 21, 0, 42, 0]
    """
    code = read_code(protocol, options, allows_states=True)
    resources = read_resources(options)
    require_not_input(certificate, protocol)
    require_writable(certificate)
    resources.require_reachable()
    stored = None if recompute or method != "auto" or certificate is not None else store.load(code)
    found = stored or compute_enumerator(code, resources, method, certificate)
    return Weights(
        protocol=code.name,
        weights=found.weights,
        distance=distance(found.weights, code.dimension),
        method=found.method,
        source=found.source,
        seconds=found.seconds,
        command=found.command,
    )


@public()
def verify(certificate: PathLike, *, full: bool = False, workers: int | None = None) -> Verdict:
    """Check a census certificate with separate, simple code.

    Args:
        certificate: A file that `weights` wrote.
        full: Re-run the exhaustive stage, however long it takes.
        workers: Threads. The default is every core.

    Returns:
        Each check, and `passed`. With a check skipped, the verdict is `inconclusive`.
    """
    from msdsim.checks.certificate import check_certificate

    checks = list(check_certificate(certificate, full, Resources(workers)))
    # Each part of the proof rests on the others, so none may be skipped.
    gaps = (f"The weights hold only if {check.name}. {check.detail}" for check in checks if check.status == "skipped")
    return Verdict.of(str(certificate), checks, next(gaps, None))
