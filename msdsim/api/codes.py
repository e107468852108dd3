"""Provide `code`, which gives a code's parameters and operators."""

from typing import Any

from msdsim.api.adapter import (
    read_code,
    read_recipe,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import estimate, quick_enumerator
from msdsim.results.code import Code
from msdsim.theory import rall


@public("code", "state")
def code(protocol: CodeSource, **options: Any) -> Code:
    """Read a code, and return its parameters, stabilizer generators and logical operators.

    The logical operators include the output correction for the state that the code distils, if that correction can be
    found quickly.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.

    Returns:
        The code, which every other function accepts as its `protocol`.

    Examples:
        >>> import msdsim
        >>> five = msdsim.code(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
        >>> five.n, five.k, five.distance
        (5, 1, 3)
    """
    loaded = read_code(protocol, options)
    recipe = read_recipe(options, loaded.dimension)
    enumerator = quick_enumerator(loaded)
    corrected = loaded
    if recipe.has_target(loaded):
        target = recipe.choose_target(loaded)
        if estimate(loaded, "walk").seconds < 1 or (
            (enumerator or loaded.is_quadratic_residue) and rall.ideal_output(loaded, target) is not None
        ):
            corrected = recipe.build_protocol(loaded, Resources()).code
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
