"""Convert keywords to objects. The functions, the methods and the command line all go through this module.

`Options` holds the keywords that have a value, under the names of `options.py`. No lower package sees a keyword.
"""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from msdsim.api.circuit import Circuit, require_noise
from msdsim.api.decoders import read_decoder
from msdsim.api.loading import load_code
from msdsim.api.options import NOISE, Names, select
from msdsim.api.sources import CodeSource, Values
from msdsim.api.values import numbers, probabilities, read_saved_error
from msdsim.base.errors import InputError, collected_warnings, option, require_choice
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO
from msdsim.experiments.definition import ExperimentDefinition, Overrides, define_from_protocol
from msdsim.experiments.inputs import InputStates
from msdsim.experiments.recipe import Recipe
from msdsim.experiments.sweep import Job, Sweep
from msdsim.protocol.joint_reader import read_joint
from msdsim.protocol.noise import MODEL_BIAS_FLAG, MODEL_FLAG, RULES, Noise, split_preset
from msdsim.protocol.noise_rules import DeviceRule, Effect, TwirlRule, standard_name
from msdsim.protocol.state_reader import is_pure, read_state, read_target
from msdsim.protocol.states import State, bloch_state
from msdsim.results.comparison import Comparison
from msdsim.results.result import with_warnings

if TYPE_CHECKING:
    from msdsim.circuits.devices.calibration import Device

Options = Mapping[str, Any]
_LARGEST_SCALE = 1e18
_WHOLE_INPUTS = ("eps", "infidelity", "bloch", "density", "eps_each")


def picked(options: Options, *parts: str | Names) -> dict[str, Any]:
    """Return those of the options that are in these groups."""
    wanted = select(*parts)
    return {name: value for name, value in options.items() if name in wanted}


def refuse(options: Options, names: Iterable[str], where: str) -> None:
    for name in names:
        if name in options:
            raise InputError(f"{option(name)} has no meaning {where}. Leave it out.")


def read_code(source: CodeSource, options: Options, allows_states: bool = False) -> StabilizerCode:
    code = load_code(source, **picked(options, "code"), allows_states=allows_states)
    if "syndrome" in options and ("correct" in options or "compact" in options or code.needs_correction):
        raise InputError(
            f"{option('correct', True)} accepts every Z syndrome, so it takes no {option('syndrome')}. Leave one out."
        )
    return code


def read_recipe(options: Options, dimension: int) -> Recipe:
    require_choice("way to decode", options.get("decode", "discard"), ["discard", "correct"])
    if "decode" in options and "encode" not in options and "output_code" not in options:
        raise InputError(
            f"{option('decode')} is for blocks of a code. Add {option('encode')} or {option('output_code')}."
        )
    return Recipe(
        state=read_target(options["state"], notify=True) if "state" in options else None,
        joint=read_joint(options["target"], dimension) if "target" in options else None,
        corrects_blocks=options.get("decode") == "correct",
        encode=load_code(options["encode"]) if "encode" in options else None,
        output_code=load_code(options["output_code"]) if "output_code" in options else None,
        **picked(options, "correct", "compact", "over_rotation"),
    )


def read_resources(options: Options) -> Resources:
    given = picked(options, "this machine", "long jobs", "precision", "seed", "shots", "stats")
    return Resources(**given | {"device": given.get("device", "cpu").lower()})


def read_inputs(options: Options, state: State | None) -> InputStates:
    """Return the input states. `state` is the state to distil, and if it is mixed it is also the input."""
    mixed = None if state is None or is_pure(state) else state
    given = [*(name for name in _WHOLE_INPUTS if name in options), *(["state"] if mixed else [])]
    if len(given) > 1:
        raise InputError(f"{' and '.join(map(option, given))} each give the input state. Use one of them.")
    if "bloch" in options:
        mixed = bloch_state(numbers(option("bloch"), options["bloch"]))
    elif "density" in options:
        mixed = read_state(options["density"])
    each = options.get("state_each")
    if each is not None and mixed is not None:
        raise InputError(
            f"{option('state_each')} gives the input states. Leave out {option('bloch')}, {option('density')} or the "
            f"mixed {option('state')}."
        )
    each = each.split(";" if ";" in each else ",") if isinstance(each, str) else each
    if isinstance(saved := options.get("infidelity"), str | os.PathLike) and str(saved).lower().endswith(".json"):
        options = {**options, "infidelity": read_saved_error(option("infidelity"), saved)}
    lists = {
        name: probabilities(option(name), value) for name, value in picked(options, "input error", "eps_each").items()
    }
    return InputStates(
        errors=lists.get("eps") or lists.get("infidelity") or [],
        as_infidelity="infidelity" in options,
        state=mixed,
        twirl="twirl" in options,
        states_each=None if each is None else list(map(read_state, each)),
        eps_each=lists.get("eps_each"),
    )


def read_noise(options: Options, sweeps: bool = False) -> tuple[Noise, Sweep]:
    """Return the noise, and the values that a sweep gives its rates. Only a function that `sweeps` takes lists.

    The noise has each rate's largest value, so that it places a channel wherever any point of the sweep has one.
    """

    def values(what: str, given: Values, most: float = 1.0) -> list[float]:
        listed = probabilities(what, given, most)
        if len(listed) > 1 and not sweeps:
            raise InputError(
                f"{what} is {given!r}, which is not one number. Write it as in 0.001. Only `simulate` takes lists of "
                "rates."
            )
        return listed

    scale = options.get("noise_scale")
    scales = None if scale is None else probabilities(option("noise_scale"), scale, _LARGEST_SCALE)
    if "noise" in options:
        refuse(options, (name for name in NOISE if name != "noise"), f"beside {option('noise')}")
        return require_noise(options["noise"]), Sweep(scales=scales)
    flags = {
        name: values(option(name), given, float("inf") if "bias" in name else 1.0)
        for name, given in picked(options, "rates").items()
    }
    if isinstance(model := options.get("noise_model"), str):
        preset, rates = split_preset(model)
        flags[MODEL_FLAG] = values(f"The rate of {option(MODEL_FLAG)}", rates)
        model = f"{preset}:{max(flags[MODEL_FLAG])!r}"
    by_gate = {
        gate: values(f"The rate of `{gate[:40]}`", given)
        for gate, given in _by_gate(options.get("gate_rates", {}), "rate").items()
    }
    levels = {rule.name: max(flags[rule.flag]) for rule in RULES if rule.flag in flags}
    bias, model_bias = (max(flags[name]) if name in flags else None for name in ("bias", MODEL_BIAS_FLAG))
    largest = {gate: max(listed) for gate, listed in by_gate.items()}
    noise = Noise((), bias=bias, rates=largest, model=model, model_bias=model_bias, **levels)
    is_shaped = any(levels.get(rule.name) for rule in RULES if rule.effect is Effect.DEPOLARIZE)
    if bias is not None and not (is_shaped or by_gate):
        raise InputError(
            f"{option('bias')} shapes the noise of gates and idle qudits, and none is given. "
            f"Add {option('gate_noise')}, or use {option(MODEL_BIAS_FLAG)} for the models uniform and si1000."
        )
    return noise, Sweep(flags=flags, gate_rates=by_gate, scales=scales)


def read_backend(options: Options) -> "Device | None":
    """Return the device that the options name, with the over-rotations of its gates."""
    if "backend" not in options:
        refuse(options, ["angle_errors"], f"without {option('backend')}")
        return None
    from msdsim.circuits.devices import read_device
    from msdsim.circuits.noise.device_noise import GENERATORS

    refuse(options, select("hardware"), f"beside {option('backend')}, which has its own")
    angles = {}
    for gate, given in _by_gate(options.get("angle_errors", {}), "angle").items():
        require_choice("gate for an over-rotation", standard_name(gate).partition(":")[0], GENERATORS)
        values = numbers(f"The angle of `{gate[:40]}`", given)
        if len(values) != 1 or not abs(values[0]) <= math.pi:
            raise InputError(f"The angle of `{gate[:40]}` is {given}. Give one number of radians, from -pi to pi.")
        angles[standard_name(gate)] = values[0]
    return replace(read_device(options["backend"]), angle_errors=angles)


def _by_gate(given: Any, quantity: str) -> Mapping[str, Values]:
    """Return the value for each gate, whether they are given as a mapping or as texts such as `cx=0.001`."""
    if isinstance(given, Mapping):
        return given
    parts = [str(text).partition("=") for text in (given if isinstance(given, list | tuple) else [given])]
    for gate, equals, rate in parts:
        if not rate.strip():
            raise InputError(
                f"Cannot read the {quantity} `{gate}{equals}`. Write cx=0.001, or cx:0,1=0.002 for one place."
            )
    return {gate: rate for gate, _, rate in parts}


def read_circuit(options: Options, dimension: int | None = None) -> Circuit:
    """Return the one circuit that the options name, with T for S if they ask for that."""
    source = options["circuit"]
    if isinstance(source, list | tuple):
        if len(source) != 1:
            raise InputError(f"This takes one {option('circuit')}. `simulate`, `noise` and `plot` compare several.")
        (source,) = source
    circuit = Circuit.read(source, dimension or options.get("dimension"))
    return circuit.with_t_for_s(options.get("t_lines")) if "t_for_s" in options or "t_lines" in options else circuit


def read_job(protocol: CodeSource | None, options: Options, sweeps: bool = False, fits: bool = True) -> Job:
    """Return the experiment that the options describe, with the points and the resources of its run.

    With `sweeps`, a rate may be a list. With `fits`, a protocol's circuit is routed on the device, if one is given.
    """
    resources = read_resources(options)
    noise, sweep = read_noise(options, sweeps)
    if device := read_backend(options):
        noise = noise.with_rules(DeviceRule(device))
    if "pauli_twirl" in options:
        noise = noise.with_rules(TwirlRule())
    code = None if protocol is None else read_code(protocol, options)
    if "circuit" in options:
        from msdsim.experiments.own_circuit import define_from_circuit

        if code is None:
            refuse(options, ["syndrome", "correct"], f"without a PROTOCOL; for a circuit, use {option('accept')}")
        circuit = read_circuit(options, code.dimension if code else None)
        recipe = read_recipe(options, circuit._written.dimension)
        inputs = read_inputs(options, recipe.state)
        overrides = Overrides(
            bool(inputs), **picked(options, "inputs", "output", "accept", "postselect"), **read_decoder(options)
        )
        experiment = define_from_circuit(circuit._written, circuit._with_s, code, recipe, overrides, noise, resources)
    elif code is None:
        raise InputError(f"There is nothing to run. Give a PROTOCOL such as qr:5, or {option('circuit', 'FILE')}.")
    elif unused := picked(options, "conversion", "roles", "decoding"):
        raise InputError(f"{option(next(iter(unused)))} describes a circuit file. Add {option('circuit', 'FILE')}.")
    else:
        recipe = read_recipe(options, code.dimension)
        inputs = read_inputs(options, recipe.state)
        engine = AUTO if "dry_run" in options else options.get("engine", AUTO)
        experiment = define_from_protocol(code, recipe, noise, resources, engine)
        if device and fits:
            from msdsim.experiments.on_device import fit_to_device

            experiment = fit_to_device(experiment, device)
    return Job(experiment, replace(sweep, inputs=inputs), resources, **picked(options, "engine", "min_gap"))


def read_run(experiment: ExperimentDefinition, options: Options) -> Job:
    """Return one run of an experiment that is already defined."""
    sweep = replace(read_noise(options)[1], inputs=read_inputs(options, experiment.recipe.state))
    return Job(experiment, sweep, read_resources(options), **picked(options, "engine", "min_gap"))


def by_circuit(options: Options, dimension: int | None = None) -> list[tuple[str, Options]]:
    """Return the options for each circuit, with its name. Every file is read before any work starts."""
    given = options["circuit"]
    sources = given if isinstance(given, list | tuple) else [given]
    named: list[tuple[str, Options]] = []
    for number, source in enumerate(sources, 1):
        own = {**options, "circuit": (circuit := Circuit.read(source, dimension or options.get("dimension")))}
        if len(sources) > 1 and "checkpoint" in own:
            own["checkpoint"] = os.path.join(own["checkpoint"], f"circuit-{number}")
        named.append((circuit._written.path or f"circuit {number}", own))
    return named


def for_each_circuit(
    protocol: CodeSource | None, options: Options, run: Callable[[Job], Any], sweeps: bool = False
) -> Any:
    """Return the result of one job, or for a list of circuits a `Comparison` of theirs."""
    if not (isinstance(circuits := options.get("circuit"), list | tuple) and circuits):
        return run(read_job(protocol, options, sweeps))
    named = by_circuit(options, None if protocol is None else read_code(protocol, options).dimension)
    results = []
    for _, own in named:
        with collected_warnings() as warnings:
            results.append(with_warnings(run(read_job(protocol, own, sweeps)), warnings))
    return Comparison([name for name, _ in named], results)
