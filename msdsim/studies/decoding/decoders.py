"""Sets up a decoder for an error model, and checks what it returns.

A decoder is a name of sinter's, or an object like a `sinter.Decoder`. Whatever goes wrong inside one is reported as one
`InputError` that names it.
"""

import contextlib
import copy
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.errors import InputError, import_extra, option, require_choice
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.studies.decoding.matching import Matching, matchable, warn_of_false_splits
from msdsim.studies.decoding.problem import Layout
from msdsim.studies.decoding.tradeoff import DETECTION_COUNT, GAP

OPTIMAL = "optimal"
MATCHING = "pymatching"
NO_DECODER = "vacuous"


class Decode(NamedTuple):
    """A decoder that is ready for rows of packed detectors.

    Attributes:
        flips: Predicts each row's observables, packed.
        scores: Gives each row a number that grows with the decoder's confidence.
        confidence: What the scores are. A detection count is given with a minus sign.
    """

    flips: Callable[[Array], Array]
    scores: Callable[[Array], Array] | None = None
    confidence: str | None = None


def decoder_name(decoder: Any) -> str:
    return decoder if isinstance(decoder, str) else type(decoder).__name__


def error_models(tasks: Sequence[Task], layout: Layout, decoder: Any) -> list[Any]:
    """Return the model that the decoder is given for each task, and refuse a decoder that cannot take them."""
    import stim

    if decoder == NO_DECODER:
        return [stim.DetectorErrorModel(f"logical_observable L{len(task.ideals) - 1}") for task in tasks]
    if isinstance(decoder, str) and decoder != MATCHING:
        require_choice("decoder", decoder, [OPTIMAL, *_built_in()])
    models = [layout.error_model(task) for task in tasks]
    if isinstance(decoder, str) and decoder.startswith((MATCHING, "fusion")):
        models = [matchable(model, layout) for model in models]
        warn_of_false_splits(max(models, key=len))
    # A decoder may change itself when it is set up, and its state is what identifies its saved counts.
    with contextlib.suppress(Exception):
        decoder = copy.deepcopy(decoder)
    compiled(decoder, max(models, key=len))
    return models


def compiled(decoder: Any, model: Any) -> Decode:
    observables = model.num_observables
    width = (observables + 7) // 8
    if decoder == NO_DECODER:
        return Decode(lambda rows: np.zeros((len(rows), width), np.uint8))
    if decoder == MATCHING:
        matching = Matching(model)
        if matching.has_gap:
            return Decode(matching.flips, matching.gaps, GAP)
        return Decode(matching.flips, _minus_detections, DETECTION_COUNT)
    name = decoder_name(decoder)
    chosen = _built_in()[decoder] if isinstance(decoder, str) else decoder
    with _reported(f"The decoder {name} cannot be set up for this circuit"):
        try:
            ready = chosen.compile_decoder_for_dem(dem=model)
        except NotImplementedError:
            raise NotImplementedError("It needs `compile_decoder_for_dem`, as msdsim cannot use files.") from None

    def flips(rows: Array) -> Array:
        with _reported(f"The decoder {name} fails on a syndrome"):
            found = np.asarray(ready.decode_shots_bit_packed(bit_packed_detection_event_data=rows.copy()))
        largest = 2 ** (observables - 8 * (width - 1)) - 1  # Of the last byte.
        is_shaped = found.shape == (len(rows), width) and found.dtype.kind in "biu"
        if not is_shaped or found.min() < 0 or found.max() > 255 or found[:, -1].max() > largest:
            raise InputError(
                f"The decoder {name} returns {found.dtype} of shape {found.shape} for {len(rows)} shots. It must "
                f"return uint8 of shape {(len(rows), width)}, packed in little-endian order, with no bit set past "
                f"the {observables} observable(s)."
            )
        return found.astype(np.uint8)

    return Decode(flips, _minus_detections, DETECTION_COUNT)


def _built_in() -> dict[str, Any]:
    return import_extra("sinter", "decoding", "A decoder other than `optimal`").BUILT_IN_DECODERS


def _minus_detections(rows: Array) -> Array:
    return -np.bitwise_count(rows).sum(axis=1, dtype=float)


@contextlib.contextmanager
def _reported(failure: str) -> Iterator[None]:
    """A decoder is other people's code, and may raise anything."""
    try:
        yield
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = "" if frame.filename == __file__ else f" at line {frame.lineno} of {frame.filename}"
        raise InputError(
            f"{failure}, with {type(error).__name__}{place}: {one_line(str(error))[:300].rstrip('. ')}. Correct it, "
            f"or use another, such as {option('decoder', MATCHING)}."
        ) from error
