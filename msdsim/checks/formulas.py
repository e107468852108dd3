"""Check the symmetries and closed forms that the theory relies on, by longer methods that do not assume them."""

from collections.abc import Sequence

import numpy as np

from msdsim.base.balls import to_float
from msdsim.base.errors import LimitError
from msdsim.base.field import quadratic_field
from msdsim.base.paulis import Paulis
from msdsim.checks.agreement import EPS_VALUES
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.codes.linear import has_rall_signs, with_rall_signs
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.compute.span import tally
from msdsim.compute.tiling import Span
from msdsim.protocol.cliffords import closest_cliffords, relabelled
from msdsim.protocol.protocol import Protocol
from msdsim.theory import closed_forms, rall, wigner
from msdsim.theory.correction import probe_outputs
from msdsim.theory.formula import Formula

_MOST_ENUMERATED = 2**30
_SAMPLES = 4096


def check_twirl(code: StabilizerCode) -> Finding:
    """Check that the transversal twirl preserves the signed stabilizer group.

    Multiplying every position by a field element of norm 1 generates a group of Cliffords of order d + 1. For qubits it
    cycles X, Y and Z.
    """
    name = "the transversal twirl preserves the code"
    d = code.dimension
    if not code.claims_twirl and not has_rall_signs(code):
        return skipped(name, "The code is not linear with Rall's signs, and claims no such symmetry.")
    field = quadratic_field(d)
    elements = np.arange(d * d)
    x = code.generators.x
    z = code.generators.z
    phase = code.generators.phase
    units = elements[field.multiply(elements, field.conjugate(elements)) == 1]
    images = [Paulis.from_symbols(d, field.multiply(unit, code.generators.symbols), phase) for unit in units]
    detail = f"Its cyclic part of order {d + 1} keeps the signed group."
    if d > 2 and code.css_checks and np.array_equal(*code.css_checks):
        images += [Paulis(d, -z % d, x, phase), Paulis(d, x, (z + x) % d, phase)]
        detail = f"All of Sp(2,{d}) keeps the signed group."
    offsets, found = code.generators.phase_offsets(Paulis.stack(*images))
    faults = (
        f"It takes generator {row + 1} (`{code.generators[row].labels()[0]}`) out of the signed group."
        for row in np.flatnonzero(offsets | ~found) % len(x)
    )
    return judged(name, "certified", next(faults, None), detail)


def check_rall_rules(code: StabilizerCode, resources: Resources) -> Finding:
    """Compare the sign that Rall's rules predict from a Pauli product's weight with its true sign."""
    name = "Rall's sign rules"
    d = code.dimension
    if code.k != 1 or not (code.claims_twirl or has_rall_signs(code)):
        return skipped(
            name,
            "They apply to linear codes with one output and Rall's signs. Theory uses signed enumerators.",
        )
    cosets = code.logical_paulis([(0, symbol) for symbol in (0, 1, d, d + 1)])
    span = Span(Paulis.stack(code.generators, cosets), len(code.generators))
    if is_exhaustive := span.terms <= _MOST_ENUMERATED:
        seen = [(counted.phases, counted.values[:, 0]) for counted in tally(span, resources, f"Signs of {code.name}")]
    else:
        powers = np.random.default_rng(0).integers(d, size=(_SAMPLES, span.rank))
        powers = np.pad(np.vstack([np.eye(span.rank, dtype=np.int64), powers]), ((0, 0), (0, 1)), constant_values=1)
        products = [Paulis.stack(code.generators, cosets[row]).products(powers) for row in range(len(cosets))]
        seen = [(words.phase, words.weights) for words in products]
    constants = (cosets.phase - with_rall_signs(cosets).phase) % d

    def obeys(coset: int, phase: int, weight: int) -> bool:
        if d > 2:
            return phase == constants[coset]
        parity = 0 if coset == 0 else 1  # Stabilizers have even weight, and logical operators odd.
        return weight % 2 == parity and phase == (constants[coset] + weight // 2) % 2

    faults = (
        f"A {'logical operator' if coset else 'stabilizer'} of weight {weight} breaks the rule."
        for coset, (phases, weights) in enumerate(seen)
        for phase, weight in zip(phases.tolist(), weights.tolist(), strict=True)
        if not obeys(coset, phase, weight)
    )
    which = f"all {span.terms:,}" if is_exhaustive else f"{len(cosets) * _SAMPLES:,} random"
    return judged(
        name,
        "recomputed",
        next(faults, None),
        f"They give the true sign of {which} products, in the group and three cosets.",
    )


def check_correction(protocol: Protocol, response: Formula) -> Finding:
    """Check that no other Clifford correction brings the ideal output closer to the target."""
    name = "the output correction is the best Clifford"
    target = protocol.target
    if protocol.code.logicals_given or protocol.adaptive or protocol.joint:
        return skipped(name, "The logical operators are taken as they are given.")
    for output, states in enumerate(probe_outputs(response)):
        best = closest_cliffords(states, target)[0] if states else None
        if best and (relabelled(states[0], best) - states[0]).conj().dot(target.values).real > 1e-6:
            fault = (
                f"Output {output} comes closer to {target.name} with logical {' and '.join(best.labels())} as X and Z."
            )
            return judged(name, "recomputed", fault, "")
    return judged(name, "recomputed", None, f"No other brings the ideal output closer to {target.name}.")


def check_closed_form(protocol: Protocol, weights: Sequence[int], response: Formula) -> Finding:
    """Compare the enumerator's result with the paper's derivative form for T, or its formula for the Strange state."""
    code, target = protocol.code, protocol.target
    signs = 1 - 2 * rall.coset_phases(code.logical_paulis([(0, 1), (0, 2), (0, 3)]))
    faults = []
    for eps in (1e-9, *EPS_VALUES):
        outcome = response.at(eps)
        if target.name == "T":
            mean = sum(closed_forms.t_error_by_derivatives(weights, eps, int(sign)) for sign in signs) / 3
            pairs = [(mean, outcome.worst_error(target))]
        else:
            pairs = list(
                zip(
                    closed_forms.strange_error_and_success(weights, eps),
                    (outcome.worst_error(target), outcome.success),
                    strict=True,
                )
            )
        faults += [
            f"At eps = {eps} it gives {to_float(printed):.12g}, and the enumerator gives {to_float(own):.12g}."
            for printed, own in pairs
            if not abs(printed - own) <= 1e-30 * abs(own)
        ]
    form = "derivative form" if target.name == "T" else "Strange-state formula"
    return judged(
        f"the paper's {form}",
        "recomputed",
        next(iter(faults), None),
        "Equal to 30 digits, down to eps = 1e-9.",
    )


def check_wigner_route(protocol: Protocol, response: Formula) -> Finding:
    """Compare the enumerator's output state with a sum over phase space, which exists for odd d."""
    name, eps = "the sum over phase space gives the same output", 0.1
    values = protocol.target.values
    noisy = np.array([1, *values[1:] * (1 - eps)])
    try:
        summed = wigner.output_by_wigner(protocol.code, wigner.wigner_function(noisy))
    except LimitError as error:
        return skipped(name, str(error))
    expected = wigner.wigner_function(np.array([complex(value) for value in response.at(eps).outputs[0]]))
    gap = abs(summed - expected).max()
    fault = (
        None if gap <= 1e-9 * expected.sum() + 1e-18 else f"The Wigner functions differ by {gap:.3g} at eps = {eps}."
    )
    return judged(
        name,
        "recomputed",
        fault,
        "Summing over phase-space points gives the enumerator's state at eps = 0.1.",
    )
