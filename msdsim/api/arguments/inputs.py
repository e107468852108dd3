"""From a user's arguments to the target state and the input states."""

import re
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import Values
from msdsim.base import limits
from msdsim.base.balls import as_typed, to_float
from msdsim.base.errors import InputError, log, option
from msdsim.base.files import plain_typography
from msdsim.circuits.circuit import Circuit
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import magic_state_name
from msdsim.protocol.cliffords import twirled
from msdsim.protocol.state_reader import is_pure, read_state, read_target
from msdsim.protocol.states import DEFAULT_STATES, State, bloch_state, named_state, pure_state

_INPUT_FLAGS = ("eps", "infidelity", "bloch", "density", "eps_each")


def has_target(code: StabilizerCode, request: Request) -> bool:
    return request.state is not None or code.dimension in DEFAULT_STATES or code.default_state is not None


def load_target(subject: StabilizerCode | Circuit, request: Request) -> State:
    """The state to distil. A mixed `state` is an input, and leaves the default target."""
    dimension = subject.dimension
    default = subject.default_state if isinstance(subject, StabilizerCode) else None
    is_factory = request.wants_correction or str(request.target).strip().upper() in ("CCZ", "CS")
    default = default or (magic_state_name(dimension) if is_factory else DEFAULT_STATES.get(dimension))
    given = None if request.state is None else _in_dimension(read_target(request.state, notify=True), dimension)
    if given is not None and (is_pure(given) or default is None):
        return given if is_pure(given) else pure_state(given.vector())
    if default is None:
        raise InputError(
            f"Dimension {dimension} has no default magic state. Give one, as in {option('state', 'T')}{dimension}."
        )
    return named_state(default)


def _in_dimension(state: State, dimension: int) -> State:
    if state.dimension != dimension:
        raise InputError(
            f"The state ({state.name}) has dimension {state.dimension}, and the protocol has dimension "
            f"{dimension}. Give a state of dimension {dimension}."
        )
    return state


@dataclass(frozen=True)
class Inputs:
    """Copies of `state`, depolarized by each of `eps_values`. `errors` is each input's ε against the target."""

    state: State
    eps_values: list[float]
    errors: list[float]
    as_infidelity: bool = False


def _input_keywords(request: Request) -> dict[str, Any]:
    given = {name: getattr(request, name) for name in _INPUT_FLAGS if getattr(request, name) is not None}
    if request.state is not None and not is_pure(read_state(request.state)):
        given["state"] = request.state
    return given


def names_an_input(request: Request) -> bool:
    return bool(_input_keywords(request)) or request.state_each is not None


def load_inputs(target: State, request: Request) -> Inputs:
    d = target.dimension
    given = _input_keywords(request)
    if len(given) > 1:
        raise InputError(f"{' and '.join(map(option, given))} each give the input state. Use one of them.")
    name, value = next(iter(given.items()), ("eps", None))
    if name == "eps_each" or (value is None and request.state_each is not None):
        return Inputs(target, [0.0], [0.0])
    if name in ("eps", "infidelity"):
        scale = as_typed(d) / (d - 1) if name == "infidelity" else 1
        values = [] if value is None else probabilities(option(name), value, float(1 / scale))
        values = [min(1.0, float(as_typed(number) * scale)) for number in values]
        return Inputs(target, values, values, name == "infidelity")
    state = _in_dimension(bloch_state(_numbers(option("bloch"), value)) if name == "bloch" else read_state(value), d)
    state = twirled(state, target) if request.twirl else state
    return Inputs(state, [0.0], [to_float(target.error_of(state.expectations).real)])


def distinct_inputs(qudits: list[int], target: State, request: Request) -> dict[int, State] | None:
    """Each input's own state, if `state_each` or `eps_each` gives them one."""
    sources, errors = request.state_each, request.eps_each
    if sources is None and errors is None:
        return None
    if sources is not None and not _input_keywords(request).keys() <= {"eps", "infidelity", "eps_each"}:
        raise InputError(
            f"{option('state_each')} gives the input states. Leave out {option('bloch')}, {option('density')} or the "
            f"mixed {option('state')}."
        )
    if isinstance(sources, str):
        sources = sources.split(";" if ";" in sources else ",")
    states = [target] * len(qudits)
    if sources is not None:
        states = [_in_dimension(read_state(source), target.dimension) for source in sources]
    weights = [0.0] * len(qudits) if errors is None else probabilities(option("eps_each"), errors)
    for flag, values in (option("state_each"), states), (option("eps_each"), weights):
        if len(values) != len(qudits):
            raise InputError(f"{flag} has {len(values)} values, and there are {len(qudits)} inputs. Give one for each.")
    return {qudit: state.depolarized(eps) for qudit, state, eps in zip(qudits, states, weights, strict=True)}


def probabilities(flag: str, given: Values, most: float = 1.0) -> list[float]:
    """One value, a list, `START:STOP:COUNT` in equal steps, or `START:STOP:COUNT:log` in equal ratios."""
    if isinstance(given, str) and ":" in given:
        return _range(flag, given, most)
    _question_lookalikes(flag, given)
    values = _numbers(flag, given)
    if not 1 <= len(values) <= limits.EPS_VALUES:
        raise InputError(f"{flag} has {len(values)} values. Give from 1 to {limits.EPS_VALUES}.")
    for value in values:
        if not 0 <= value <= most:
            raise InputError(f"{flag} is {value}, which is not between 0 and {most:.6g}. Give a value such as 0.1.")
    return values


def _range(flag: str, given: str, most: float) -> list[float]:
    plain, is_logarithmic = re.subn(r"(?i):\s*log\s*$", "", given)
    bounds = _numbers(flag, plain.replace(":", ","))
    if len(bounds) != 3 or not 1 <= bounds[2] <= limits.EPS_VALUES or bounds[2] % 1:
        raise InputError(
            f"{flag} is {given}. Write START:STOP:COUNT or START:STOP:COUNT:log, "
            f"with a count from 1 to {limits.EPS_VALUES}."
        )
    start, stop = probabilities(flag, bounds[:2], min(most, sys.float_info.max))
    count = int(bounds[2])
    if not is_logarithmic:
        step = (as_typed(stop) - as_typed(start)) / max(1, count - 1)
        return [float(as_typed(start) + number * step) for number in range(count)]
    if not (start and stop):
        raise InputError(f"{flag} is {given}, and a logarithmic range cannot reach 0. Give two positive ends.")
    return [float(f"{value:.14g}") for value in np.geomspace(start, stop, count)]  # So that 1e-3 is just that.


def _question_lookalikes(flag: str, given: Any) -> None:
    """A decimal comma and a nested list both read as lists of numbers, and are seldom meant as those."""
    if isinstance(given, str) and (comma := re.search(r"(?<![\d.eE+-])0,(0\d|[2-9]|1\d)[\d]*(?![\d]*[.eE])", given)):
        raise InputError(
            f"{flag} is {given}. Is `{comma[0]}` a decimal comma? Write {comma[0].replace(',', '.')} for one number, "
            "or put a space after the comma for a list."
        )
    if isinstance(given, str) and given.strip() == "0,1":
        log.warning(f"{flag} 0,1 is taken as the two values 0 and 1. For one tenth, write 0.1.")
    if _is_nested(given):
        raise InputError(
            f"{flag} is a nested list. Is it meant as one value for each input? Use {option('eps_each')} for that. "
            "In a flat list here, each value is one point."
        )


def _is_nested(given: Any) -> bool:
    if isinstance(given, str):
        return given.count("[") + given.count("(") > 1
    is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    return is_list and any(np.ndim(item) for item in given)


def _numbers(flag: str, given: Any) -> list[float]:
    try:
        cells = re.findall(r"[^\s,()\[\]]+", plain_typography(given)) if isinstance(given, str) else np.ravel(given)
        return [float(cell) + 0.0 for cell in cells]  # The sum turns −0 into 0.
    except (TypeError, ValueError):
        raise InputError(
            f"{flag} is {given!r}, which is not a list of numbers. Write them as in 0.05,0.1,0.2."
        ) from None
