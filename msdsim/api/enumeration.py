"""Provide `weights`, which computes weight enumerators, and `verify`, which checks their certificates."""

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
    """Count the stabilizers of each weight.

    A stored result is used if there is one, unless a method or a certificate is requested.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        recompute: Count again, even if the result is stored.
        method: `walk` is exhaustive enumeration, and suits any code. `census` and `information-sets` suit quadratic
            residue codes. `auto` takes the cheaper of `walk` and `census`.
        certificate: Write the orbits that the census finds to this file, for `verify`.

    Returns:
        The number of stabilizers of each weight, the code's distance, and how they were found.

    Examples:
        >>> import msdsim
        >>> msdsim.weights("qr:7").weights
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
    """Check the certificate of a census, by recomputing its orbits with separate and simpler code.

    Args:
        certificate: A file that `weights` wrote.
        full: Repeat the census's exhaustive stage, however long it takes.
        workers: The number of threads. The default is one for each core.

    Returns:
        The result of each check, and whether all `passed`. If a check is skipped, the verdict is `inconclusive`.

    Examples:
        >>> import msdsim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     counted = msdsim.weights("qr:13", certificate=f"{folder}/qr13.cert")
        ...     msdsim.verify(f"{folder}/qr13.cert").passed
        True
    """
    from msdsim.checks.certificate import check_certificate

    checks = list(check_certificate(certificate, full, Resources(workers)))
    # Each part of the proof rests on the others, so none may be skipped.
    gaps = (f"The weights hold only if {check.name}. {check.detail}" for check in checks if check.status == "skipped")
    return Verdict.of(str(certificate), checks, next(gaps, None))
