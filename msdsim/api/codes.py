"""`code`: a code's parameters and operators."""

from typing import Unpack

from msdsim.api.arguments.inputs import has_target, load_target
from msdsim.api.arguments.loading import load_code, load_protocol
from msdsim.api.arguments.options import CodeOptions, public
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource, StateSource
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import estimate, quick_enumerator
from msdsim.results.code import Code
from msdsim.theory import rall


@public
def code(protocol: CodeSource, *, state: StateSource | None = None, **options: Unpack[CodeOptions]) -> Code:
    """A code's parameters and operators.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        state: The state to distil, for which the logical operators are corrected.

    Returns:
        The code, which every function takes as its `protocol`.

    >>> five = code(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
    >>> five.n, five.k, five.distance
    (5, 1, 3)
    """
    request = Request(state=state, **options)
    loaded = load_code(protocol, request)
    enumerator = quick_enumerator(loaded)
    corrected = loaded
    if has_target(loaded, request):
        target = load_target(loaded, request)
        if estimate(loaded, "walk").seconds < 1 or (
            (enumerator or loaded.is_quadratic_residue) and rall.ideal_output(loaded, target) is not None
        ):
            corrected = load_protocol(loaded, target, Request(), Resources()).code
    logicals = corrected.logicals.labels()
    checks = loaded.css_checks
    return Code(
        name=loaded.name,
        n=loaded.n,
        k=loaded.k,
        dimension=loaded.dimension,
        distance=distance(enumerator.weights, loaded.dimension) if enumerator else None,
        css=checks is not None,
        stabilizers=loaded.generators.labels(),
        logical_x=logicals[: loaded.k],
        logical_z=logicals[loaded.k :],
        x_checks=checks[0].tolist() if checks else None,
        z_checks=checks[1].tolist() if checks else None,
        form=loaded.form,
        _code=loaded,
    )
