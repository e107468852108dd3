"""Read the options that choose a decoder: its name or `MODULE:NAME`, and the file of its error model."""

import contextlib
import os
import pkgutil
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.files import one_line, read_text
from msdsim.engines.decoding import CONDITIONED, NO_DECODER, OPTIMAL

_METHODS = ("compile_decoder_for_dem", "decode_via_files")


def read_decoder(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `decoder` and the text of the `decoder_model`, where they are given."""
    decoder, model = options.get("decoder"), options.get("decoder_model")
    if isinstance(decoder, str) and ":" in decoder:
        decoder = _import_decoder(decoder)
    elif not (decoder is None or isinstance(decoder, str) or _is_decoder(decoder)):
        raise InputError(
            f"{option('decoder')} is a {type(decoder).__name__}, which is not a decoder. Give a name, or an "
            "instance of a class like `sinter.Decoder`."
        )
    if model is not None and decoder in (None, OPTIMAL, CONDITIONED, NO_DECODER):
        raise InputError(
            f"{option('decoder_model')} is for a decoder that is built from an error model, and "
            f"{'none is given' if decoder is None else f'{decoder} is not'}. Use {option('decoder', 'pymatching')}, or "
            "leave the model out."
        )
    return {"decoder": decoder, "decoder_model": None if model is None else _read_model(model)}


def _is_decoder(value: Any) -> bool:
    return not isinstance(value, type) and any(hasattr(value, method) for method in _METHODS)


def _import_decoder(name: str) -> Any:
    """Import the decoder that `MODULE:NAME` or `MODULE:NAME:KEY` names.

    NAME is a decoder, a class or a function that makes one, or a mapping of decoders from which KEY chooses.
    """
    module, attribute, *key = name.split(":", 2)
    try:
        with _in_working_folder():
            found = pkgutil.resolve_name(f"{module.removesuffix('.py')}:{attribute}")
            found = found() if callable(found) and not _is_decoder(found) else found
    except Exception as error:  # It is the user's own code, which may raise anything.
        raise InputError(
            f"Cannot load the decoder `{name[:80]}`: {type(error).__name__}: {one_line(str(error))[:200].rstrip('.')}. "
            "MODULE must be installed or in this folder, and NAME must be a decoder, or make one with no arguments."
        ) from error
    if isinstance(found, Mapping) and found:
        if (key[0] not in found) if key else len(found) > 1:
            keys = ", ".join(map(str, found))
            raise InputError(
                f"`{name[:80]}` must choose one of {keys}, as in {module}:{attribute}:{next(iter(found))}."
            )
        found, key = found[key[0] if key else next(iter(found))], []
    if key or not _is_decoder(found):
        raise InputError(
            f"`{name[:80]}` is no decoder. Give MODULE:NAME of an object with `{_METHODS[0]}` or `{_METHODS[1]}`."
        )
    return found


@contextlib.contextmanager
def _in_working_folder() -> Iterator[None]:
    """Allow imports from the working folder, which an installed command lacks and `python -m` has."""
    sys.path.append(folder := os.getcwd())
    try:
        yield
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


def _read_model(source: Any) -> str:
    """Return the text of a file or of a `stim.DetectorErrorModel`, as Stim writes it."""
    import stim

    if not isinstance(source, str | os.PathLike | stim.DetectorErrorModel):
        raise InputError(f"{option('decoder_model')} takes the path of a .dem file, or a `stim.DetectorErrorModel`.")
    text = str(source) if isinstance(source, stim.DetectorErrorModel) else read_text(source)
    try:
        model = stim.DetectorErrorModel(text + "\n")
    except (ValueError, IndexError) as error:
        raise InputError(
            f"{source}{_faulty_line(text)} is not a detector error model in Stim's format: "
            f"{one_line(str(error))[:200]} Correct it, or write it with `stim analyze_errors`."
        ) from error
    sizes = (
        (model.num_errors, "errors", 10 * limits.OPERATIONS),
        (model.num_detectors, "detectors", 10 * limits.DETECTORS),
        (model.num_observables, "observables", limits.OBSERVABLES),
    )
    for count, what, most in sizes:
        if count > most:
            raise LimitError(f"{option('decoder_model')} has {count:,} {what}, past the limit of {most:,}.")
    return str(model)


def _faulty_line(text: str) -> str:
    """Return a phrase that names the first line which Stim rejects, since Stim's own message names none."""
    import stim

    for number, line in enumerate(text.splitlines(), 1):
        try:
            stim.DetectorErrorModel("" if "{" in line or "}" in line else line + "\n")
        except (ValueError, IndexError):
            return f", at line {number},"
    return ""
