"""The keyword options that several functions share. Each has the name and the meaning of its flag."""

import contextlib
import functools
import inspect
import reprlib
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec, TypedDict, TypeVar

from msdsim.api.arguments.keywords import MEANINGS
from msdsim.api.arguments.sources import (
    AerNoiseModel,
    CircuitSource,
    CodeSource,
    Postselection,
    Qudits,
    StateSource,
    Values,
)
from msdsim.base.balls import high_precision
from msdsim.base.errors import InputError
from msdsim.base.files import PathLike, as_read_once
from msdsim.protocol.noise import RULES


class CodeOptions(TypedDict, total=False):
    """How to read a code, and which of its outcomes to accept."""

    dimension: int | None
    layout: str | None
    syndrome: str | Sequence[int] | None


class ProtocolOptions(CodeOptions, total=False):
    """What makes a code a protocol: the state, and the way to run it."""

    state: StateSource | None
    correct: bool | None
    compact: bool | None
    target: StateSource | None


class LayoutOptions(TypedDict, total=False):
    """How a protocol's circuit is laid out on physical qubits."""

    over_rotation: float | None
    encode: CodeSource | None
    decode: str | None


class InputOptions(TypedDict, total=False):
    """The noisy state that enters."""

    eps: Values | None
    infidelity: Values | None
    bloch: str | Sequence[float] | None
    density: StateSource | None
    twirl: bool | None


class NoiseOptions(TypedDict, total=False):
    """The fields of a `Noise`, each with one value."""

    gate_noise: float | None
    single_noise: float | None
    measure_noise: float | None
    idle_noise: float | None
    reset_noise: float | None
    bias: float | None
    gate_rates: Mapping[str, float] | Sequence[str] | None
    noise_model: str | AerNoiseModel | None


class SweptNoiseOptions(TypedDict, total=False):
    """The same flags, where each may be a list or a range."""

    gate_noise: Values | None
    single_noise: Values | None
    measure_noise: Values | None
    idle_noise: Values | None
    reset_noise: Values | None
    bias: Values | None
    gate_rates: Mapping[str, Values] | Sequence[str] | None
    noise_model: str | AerNoiseModel | None


def keywords_of(group: Any) -> dict[str, Any]:
    """A group's keywords, with their types. Type checkers need the rates above, but one in `RULES` alone counts too."""
    declared = group.__annotations__
    return declared | {rule.flag: declared["gate_noise"] for rule in RULES if "gate_noise" in declared}


class QuestionOptions(TypedDict, total=False):
    """What a user may say of a circuit, in place of what the run without noise would settle."""

    inputs: Qudits | None
    output: Qudits | None
    output_code: CodeSource | None
    accept: str | Sequence[int | str] | None
    postselect: Postselection | None


class ConversionOptions(TypedDict, total=False):
    """The circuit, and whether its S gates stand for T."""

    circuit: CircuitSource | Sequence[CircuitSource] | None
    t_for_s: bool | None
    t_lines: str | Sequence[int | str] | None


class CircuitOptions(ConversionOptions, QuestionOptions, total=False):
    """A user's circuit, with the question to ask of it."""


class ResourceOptions(TypedDict, total=False):
    """Where the work runs, and for how long it may."""

    workers: int | None
    device: str | None
    scheduler: str | None
    checkpoint: PathLike | None
    time_limit: float | None


class RunOptions(InputOptions, ResourceOptions, total=False):
    """What may change from one run of an experiment to the next."""

    noise_scale: Values | None
    eps_each: Values | None
    state_each: str | Sequence[StateSource] | None
    precision: float | None
    stats: PathLike | None
    survival: bool | None
    dry_run: bool | None


class DiagnosisOptions(TypedDict, total=False):
    """What may change from one diagnosis of an experiment to the next."""

    eps: Values | None
    infidelity: Values | None
    workers: int | None
    time_limit: float | None
    precision: float | None
    dry_run: bool | None


Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def public(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Spell `**options` out, so `help` lists them and a misspelt one fails. Run at the working precision."""
    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())
    if parameters and parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
        (group,) = typing.get_args(parameters.pop().annotation)
        function.__doc__ = _with_meanings(function.__doc__ or "", keywords_of(group))
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in keywords_of(group).items()
        ]
    spelt_out = signature.replace(parameters=parameters)

    @functools.wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        for name, value in keywords.items():
            if name not in spelt_out.parameters:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
            keywords[name] = _read_once(_as_declared(spelt_out.parameters[name], value))
        with high_precision():
            return function(*map(_read_once, arguments), **keywords)

    call.__signature__ = spelt_out  # type: ignore[attr-defined]
    return call


def _read_once(argument: Any) -> Any:
    """A list of a few protocols or circuits may name pipes too."""
    is_short_list = isinstance(argument, list) and len(argument) < 100
    return list(map(as_read_once, argument)) if is_short_list else as_read_once(argument)


def _with_meanings(docstring: str, names: Iterable[str]) -> str:
    """The docstring, with a line for each shared keyword after its own arguments."""
    lines = "".join(f"    {name}: {MEANINGS[name]}\n" for name in names)
    return inspect.cleandoc(docstring).replace("\nReturns:", f"{lines}\nReturns:", 1)


def _as_declared(parameter: inspect.Parameter, value: Any) -> Any:
    """A number as Python's own type, so that 1e6 shots or NumPy's integers reach no result and no JSON."""
    whole = parameter.annotation in (int, int | None)
    if not whole and parameter.annotation not in (float, float | None):
        return value
    if value is None and parameter.default is None:
        return None
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if not whole or int(value) == value:
            return int(value) if whole else float(value)
    raise InputError(f"`{parameter.name}` is {reprlib.repr(value)}. Give one {'whole number' if whole else 'number'}.")
