"""Provide `analyze`, which computes a protocol's figures from theory."""

from typing import Any

from msdsim.api.adapter import (
    read_code,
    read_inputs,
    read_recipe,
    read_resources,
)
from msdsim.api.options import (
    ANALYZE,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.experiments.analysis import run_analysis
from msdsim.results.analysis import Analysis


@public(ANALYZE)
def analyze(protocol: CodeSource, *, rounds: int | None = None, formula: bool = False, **options: Any) -> Analysis:
    """Compute a protocol's threshold, error suppression, fixed points and output from its weight enumerator.

    No circuit is simulated, and the gates are taken to be perfect.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        rounds: Also follow each input through this many rounds, with the twirl between them.
        formula: Also give ε′(ε) and the success probability as polynomials, for depolarized inputs.

    Returns:
        The figures of the protocol itself, and one point for each input that is given.

    Examples:
        >>> import msdsim
        >>> result = msdsim.analyze("qr:5", eps=0.1)
        >>> round(result.threshold, 5), result.order, result.coefficient
        (0.34535, 2, 2.5)
        >>> round(result.points[0].eps_out, 5)
        0.0273
    """
    code = read_code(protocol, options)
    recipe = read_recipe(options, code.dimension)
    return run_analysis(code, recipe, read_inputs(options, recipe.state), read_resources(options), rounds, formula)
