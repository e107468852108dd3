"""Declare each command with its own arguments. `command` adds `--json`, calls the API and prints the result."""

import contextlib
import inspect
import json
import logging
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

import msdsim
from msdsim.api.options import ANALYZE, ESTIMATE, EXPORT, NOISE, NOISE_BUDGET, PLOT, RESOURCES, SIMULATE, VALIDATE
from msdsim.base.errors import InputError, log
from msdsim.base.files import one_line
from msdsim.cli.flags import CSV, JSON, VERBOSE, as_recorded, flag, flags

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# These are the headings under which --help lists the commands.
_TASKS = {
    "Look at a code": ["list", "code", "weights", "equivalent"],
    "Find the output error": ["analyze", "simulate", "noise"],
    "Check": ["validate", "verify", "doctor"],
    "Export, measure and plot": ["export", "estimate", "plot", "library"],
    "Choose a protocol": ["plan", "attractors", "scan"],
}
_PROTOCOL_HELP = "A quadratic residue code qr:N or qr:N:D, another name from `msdsim list`, or a code file."
_PLOT_KINDS = (
    "The figure to draw: error, success, agreement, floor, basin, attractors, scan, circuit, noise, budget, "
    "tradeoff, volume, paper, or figure1 to figure6."
)


def _argument(kind: Any, description: str, metavar: str) -> Any:
    return Annotated[kind, typer.Argument(help=description, metavar=metavar, show_default=False)]


def _switch(name: str, description: str) -> dict[str, Any]:
    return {name: flag(bool | None, description, None, "--" + name.replace("_", "-"))}


def _path(description: str, metavar: str = "FILE") -> dict[str, Any]:
    return {"path": flag(str | None, description, "Output", "-o", "--out", metavar=metavar)}


_PROTOCOL = {"protocol": _argument(str, _PROTOCOL_HELP, "PROTOCOL")}
_ANY_PROTOCOL = {"protocol": _argument(str | None, _PROTOCOL_HELP, "[PROTOCOL]")}


@contextlib.contextmanager
def _notices() -> Iterator[list[str]]:
    """Collect the API's notices about the files that it reads, and let each warning through only once.

    The notices are printed only with a result. Several circuits in one command often give the same warning.
    """
    notices: list[str] = []
    warned: set[str] = set()

    def keep(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.levelno == logging.INFO:
            notices.append(message)
        if record.levelno <= logging.INFO or message in warned:
            return False
        warned.add(message)
        return True

    level = log.logger.level
    log.setLevel(logging.INFO)
    log.logger.addFilter(keep)
    try:
        yield notices
    finally:
        log.logger.removeFilter(keep)
        log.setLevel(level)


def command(
    name: str,
    summary: str,
    required: dict[str, Any],
    optional: dict[str, Any],
    call: Callable[..., Any] | None = None,
) -> None:
    """Register a command. Without `call`, it runs the API function of the same name."""

    def run(**given: Any) -> None:
        as_json, as_csv, verbose = given.pop("json"), given.pop("csv", None), given.pop("verbose", None)
        if as_json and as_csv:
            raise InputError("--json and --csv each take the whole output. Use one of them.")
        arguments = {key: value for key, value in given.items() if value is not None and value != []}
        if len(arguments.get("circuit", ())) == 1:
            (arguments["circuit"],) = arguments["circuit"]
        with _notices() as notices:
            result = (call or getattr(msdsim, name))(**arguments)
        # Standard output may be JSON, CSV or a circuit. A scan's table already has each code's size.
        if name != "scan":
            stream = sys.stderr if as_json or as_csv or name == "export" else sys.stdout
            for notice in dict.fromkeys(notices):
                print(one_line(notice), file=stream)
        if as_json:
            recorded = {key: as_recorded(key, value) for key, value in arguments.items()}
            print(json.dumps(result.to_dict() | {"command": name, "arguments": recorded}, allow_nan=False))
        elif as_csv:
            if not (rows := result.to_csv()).strip():
                log.warning("This result has no rows. For `analyze` give --eps, and for `noise` some noise.")
            print(rows, end="")
        else:
            print(result.describe(verbose=bool(verbose)))
        sys.stdout.flush()
        if status := result._exit_status():
            raise typer.Exit(status)

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [inspect.Parameter(key, keyword, annotation=kind) for key, kind in required.items()]
    parameters += [
        inspect.Parameter(key, keyword, annotation=kind, default=None) for key, kind in (optional | JSON).items()
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = required | optional | JSON
    task = next(task for task, names in _TASKS.items() if name in names)
    app.command(name, help=summary, rich_help_panel=task)(run)


def _export(**arguments: Any) -> Any:
    from msdsim.api.exporting import exported

    return exported(**arguments)


def _library(**arguments: Any) -> Any:
    from msdsim.api.library import library

    return library(**arguments)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"msdsim {msdsim.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate magic state distillation and check it against theory."""


command("list", "List the built-in protocols.", {}, CSV, lambda: msdsim.protocols())
command(
    "code",
    "Show a code's parameters, stabilizers and logical operators.",
    _PROTOCOL,
    flags("code", "state"),
)
command(
    "weights",
    "Count a code's stabilizers by weight, which gives its weight enumerator and its distance.",
    _PROTOCOL,
    _switch("recompute", "Count again, even if the result is stored.")
    | {
        "method": flag(
            str | None, "How to count: auto, walk (exhaustive enumeration), census or information-sets.", metavar="NAME"
        )
    }
    | {
        "certificate": flag(
            str | None, "Write the census's orbit representatives to this file, for `msdsim verify`.", metavar="FILE"
        )
    }
    | flags("code", RESOURCES)
    | CSV,
)
command(
    "analyze",
    "Compute a protocol's threshold and output error from theory, for perfect gates.",
    _PROTOCOL,
    {"rounds": flag(int | None, "Follow each input through this many rounds.", metavar="N")}
    | _switch("formula", "Give the output error and the success probability as formulas in eps.")
    | flags(ANALYZE)
    | VERBOSE
    | CSV,
)
command(
    "simulate",
    "Simulate a protocol's circuit or your own, and give its error and success probability.",
    {},
    _ANY_PROTOCOL | flags(SIMULATE) | VERBOSE | CSV,
)
command(
    "validate",
    "Check a protocol or a circuit. With neither, check the published results on quadratic residue codes.",
    {},
    _ANY_PROTOCOL
    | {"report": flag(str | None, "Write a report into this folder, as HTML, JSON and CSV.", metavar="DIR")}
    | _switch("full", "Recompute every weight enumerator, and run the slow engines too.")
    | flags(VALIDATE)
    | VERBOSE
    | CSV,
)
command(
    "export",
    "Write the circuit as OpenQASM, Stim, Cirq JSON or sdim, or as a unit for Microsoft's resource estimator.",
    {},
    _ANY_PROTOCOL
    | {
        "format": flag(
            str | None,
            "The format: qasm2, qasm3, stim, tsim, cirq, sdim or qdk. The default follows the suffix of -o, or is "
            "qasm2.",
            metavar="NAME",
        )
    }
    | _path("Write to this file instead of standard output.")
    | _switch("bare", "Leave out the preparation of the inputs.")
    | _switch("measure_output", "Measure each output against the target, for `msdsim estimate`.")
    | flags(EXPORT),
    _export,
)
command(
    "noise",
    "Find why a circuit fails: its error budget, its fault distance and a protocol's error floor.",
    {},
    _ANY_PROTOCOL
    | {
        "order": flag(
            int | None, "Expand the error to this power of the noise scale, and find the fault distance.", metavar="K"
        )
    }
    | _switch("proxy", "Also run the circuit with S in place of T, and check that version in Stim.")
    | flags(NOISE_BUDGET)
    | VERBOSE
    | CSV,
    lambda **arguments: msdsim.noise_budget(**arguments),
)
command(
    "estimate",
    "Estimate the output error and the success probability from a device's counts, and compare with simulation.",
    _PROTOCOL | {"counts": _argument(str, "A JSON or CSV file of bit strings and their counts.", "COUNTS")},
    {
        "bit_order": flag(
            str | None,
            "The order of the bits: qiskit (bit 0 last) or stim (bit 0 first). By default the file's format decides.",
            metavar="NAME",
        )
    }
    | {"circuit": flag(list[str] | None, "The exported circuit that the device ran.", metavar="FILE")}
    | flags(ESTIMATE),
)
command(
    "plan",
    "Find the cheapest sequences of distillation rounds that reach a target error.",
    {"target": flag(float, "The error to reach. With --infidelity, it is an infidelity too.", metavar="T")},
    {"eps": flag(float | None, "The error of the raw states, as the weight of the fully mixed state.", metavar="E")}
    | {"infidelity": flag(float | None, "The infidelity of the raw states, instead of --eps.", metavar="E")}
    | {
        "protocols": _argument(
            list[str] | None, "The protocols to mix. The default is the known protocols for --state.", "[PROTOCOL]..."
        )
    }
    | {"top": flag(int | None, "How many sequences to show. The default is 3.", metavar="N")}
    | {"max_rounds": flag(int | None, "The most rounds in a sequence. The default is 16.", metavar="N")}
    | flags("bloch", "state", "dimension", NOISE)
    | VERBOSE
    | CSV,
)
command(
    "attractors",
    "Find the magic states that repeated rounds of a code converge to.",
    _PROTOCOL,
    {
        "starts": flag(
            int | None,
            "The number of random starting states, besides the eigenstates of Clifford gates. The default is 64.",
            metavar="N",
        )
    }
    | {"seed": flag(int | None, "The seed of those states.", metavar="S")}
    | flags("code", "this machine")
    | CSV,
)
command(
    "scan",
    "Rank codes by their threshold: a folder of code files, random codes, or all cyclic codes up to a length.",
    {},
    {"folder": _argument(str | None, "A folder of code files.", "[FOLDER]")}
    | {"cyclic": flag(int | None, "Scan the Hermitian self-orthogonal cyclic codes through this length.", metavar="N")}
    | {"eps": flag(float | None, "The input error at which costs are taken. The default is 0.01.", metavar="E")}
    | {"random": flag(int | None, "Scan this many random codes with one output.", metavar="N")}
    | {"length": flag(int | None, "The length of the random codes.", metavar="N")}
    | {"seed": flag(int | None, "The seed of the random codes. The default is 0.", metavar="S")}
    | _switch("linear", "Draw random codes that are linear over GF(d^2).")
    | _switch("by_attractor", "Rank each code by its best attractor, instead of by one given state.")
    | _path("Write this CSV as the scan goes, and resume from it.")
    | flags("dimension", "layout", "state", "workers", "scheduler")
    | CSV,
)
command(
    "equivalent",
    "Find a permutation and local Clifford gates that take one code to another.",
    {"first": _argument(str, _PROTOCOL_HELP, "A"), "second": _argument(str, _PROTOCOL_HELP, "B")},
    flags("dimension", "layout"),
)
command(
    "plot",
    "Draw a figure as PNG, SVG or PDF.",
    {"kind": _argument(str, _PLOT_KINDS, "KIND")},
    {"protocols": _argument(list[str] | None, _PROTOCOL_HELP, "[PROTOCOL]...")}
    | _path("The file to write. The default is KIND.png. The kind `paper` adds -1 to -6 to its name.")
    | flags(PLOT)
    | {
        "eps": flag(
            str | None,
            "The range of input errors for `error` and `success`, or the one input error of a circuit.",
            metavar="VALUES",
        )
    }
    | _switch("twirl", "For `basin`, twirl the states before each round."),
    lambda kind, path=None, **arguments: msdsim.plot(kind, path=path or f"{kind}.png", **arguments),
)
command(
    "verify",
    "Check the certificate of a weight enumerator, with separate and simple code.",
    {"certificate": _argument(str, "A file from `msdsim weights --certificate`.", "FILE")},
    _switch("full", "Re-run the exhaustive stage, however long it takes.") | flags("workers") | VERBOSE | CSV,
)
command(
    "library",
    "Write the circuits of the quadratic residue codes and of the named protocols.",
    {"folder": _argument(str, "The folder to write the files to.", "DIR")},
    _switch("check", "Write nothing, and fail if the folder is out of date."),
    _library,
)
command("doctor", "Show which optional parts are installed, and how to add the others.", {}, {})
