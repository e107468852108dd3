"""From a user's arguments to codes and protocols."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource
from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.base.files import named_files
from msdsim.codes.named import NAMED, named_code
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import quick_enumerator
from msdsim.protocol.joint import Joint
from msdsim.protocol.joint_reader import read_joint
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.theory.correction import corrected_protocol, required_protocol


def load_code(source: CodeSource, request: Request, allows_states: bool = False) -> StabilizerCode:
    """From a name, a path or an object. A file's form is reported, so that a misreading would show."""
    dimension = request.dimension
    code: Any = getattr(source, "_code", source)
    if isinstance(source, str):
        needs_suffix = dimension not in (None, 2) and re.fullmatch(r"(?i)qr:\d+", source)
        limits.require_dimension(dimension or 2)
        code = named_code(f"{source}:{dimension}" if needs_suffix else source) or _as_paths(source)
    if not isinstance(code, StabilizerCode):
        from msdsim.codes.readers import read_code

        code = read_code(code, dimension, request.layout, allows_states)
        _require_stated_distance(code)
        qudits = "" if code.dimension == 2 else f" in dimension {code.dimension}"
        log.info(f"Read {code.name} as [[{code.n},{code.k}]]{qudits}: {code.form}.")
    if dimension not in (None, code.dimension):
        raise InputError(
            f"{code.name} has dimension {code.dimension}, not {dimension}. Leave {option('dimension')} out."
        )
    syndrome = request.syndrome
    return code if syndrome is None else code.accepting(_syndrome(syndrome))


def _require_stated_distance(code: StabilizerCode) -> None:
    if code.stated_distance is None:
        return
    stated, place = code.stated_distance
    enumerator = quick_enumerator(code)
    if enumerator is None:
        log.warning(f"The distance {stated} that {code.name} states is not checked, since its enumerator is slow.")
    elif (found := distance(enumerator.weights, code.dimension)) != stated:
        raise InputError(
            f"{code.name} states the distance {stated} at {place}, and its generators give {found}. "
            "Correct one of them."
        )


def listed_sources(given: CodeSource | None) -> list[CodeSource]:
    """For a function that takes several protocols, and so also one alone."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _as_paths(text: str) -> str | tuple[Path, ...]:
    """The file that a text names, or the two files of a CSS pair."""
    if files := named_files(text):
        return text if len(files) == 1 else tuple(files)
    close = difflib.get_close_matches(text[:40], NAMED, 1)
    raise InputError(
        f"Unknown protocol {text[:200]!r}: it is neither a name nor a file. "
        f"{f'Did you mean {close[0]}? ' if close else ''}"
        f"Give qr:N, qr:N:D, bh:K, qrm:D:M, one of {', '.join(NAMED)}, or the path of a code file. "
        "`msdsim list` shows them."
    )


def _syndrome(given: str | Sequence[int]) -> list[int]:
    text = given.strip() if isinstance(given, str) else ",".join(map(str, np.ravel(given))) + ","
    cells = re.findall(r"[^\s,]+", text) if re.search(r"[\s,]", text) else list(text)
    if not all(re.fullmatch("[0-9]{1,3}", cell) for cell in cells):
        raise InputError(f"Cannot read the syndrome {given!r}. Give one digit for each generator, as in 0100.")
    return list(map(int, cells))


def load_protocol(
    code: StabilizerCode, target: State, request: Request, resources: Resources, required: bool = False
) -> Protocol:
    """With its output correction. Unless that is `required`, a code too large for it goes without."""
    is_adaptive = request.wants_correction or code.needs_correction
    if is_adaptive and request.syndrome is not None:
        raise InputError(
            f"{option('correct', True)} accepts every Z syndrome, so it takes no {option('syndrome')}. Leave one out."
        )
    joint = load_joint(code.dimension, request)
    if joint is not None:
        require_outputs(joint, code.k, f"{code.name} has {code.k}")
    if joint is not None and not is_adaptive:  # No correction is sought, since its outputs are not apart.
        return Protocol(code, target, joint=joint, depends_on_basis=not code.logicals_given)
    if required or is_adaptive:
        protocol = required_protocol(code, target, is_adaptive, resources)
        return protocol if joint is None else replace(protocol, joint=joint)
    try:
        return corrected_protocol(code, target, False, resources)
    except LimitError:
        log.warning(f"{code.name} is too large to choose an output correction for this state, so it has none.")
        return Protocol(code, target, depends_on_basis=code.k > 1)


def load_joint(dimension: int, request: Request) -> Joint | None:
    return None if request.target is None else read_joint(request.target, dimension)


def require_outputs(joint: Joint, count: int, what_it_has: str) -> None:
    if joint.qudits != count:
        raise InputError(
            f"{option('target')} is a state of {joint.qudits} qudit(s), and {what_it_has} output(s). "
            f"Give a target with {joint.levels}^{count} amplitudes."
        )
