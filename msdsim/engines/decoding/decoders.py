"""Sets up a decoder for an error model, and checks what it returns.

A decoder is a name of sinter's, or an object like a `sinter.Decoder`. Whatever goes wrong inside one is reported as one
`InputError` that names it.
"""

import contextlib
import copy
import traceback
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from msdsim.base.errors import InputError, import_extra, option, require_choice
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.engines.decoding import MATCHING, NO_DECODER, OPTIMAL
from msdsim.engines.decoding.matching import Matching, matchable, warn_of_false_splits
from msdsim.engines.decoding.problem import DetectorLayout
from msdsim.engines.decoding.tradeoff import score_by_detections
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import Confidence


class Decoder(Protocol):
    """A decoder that has been compiled for one error model. `confidence` says what its scores are, if it has any."""

    confidence: Confidence | None

    def decode(self, detectors: Array) -> tuple[Array, Array | None]:
        """Return each packed row's predicted flips, also packed, and a score that grows with the confidence."""


def decoder_name(decoder: Any) -> str:
    return decoder if isinstance(decoder, str) else type(decoder).__name__


class ErrorModels:
    """The error models that a task's decoder is given. A decoder that cannot take the task's own is refused at once."""

    def __init__(self, task: Task) -> None:
        self._task, decoder = task, task.decoder
        if isinstance(decoder, str) and decoder not in (MATCHING, NO_DECODER):
            require_choice("decoder", decoder, [OPTIMAL, *_built_in()])
        self._needs_graph = isinstance(decoder, str) and decoder.startswith((MATCHING, "fusion"))
        self.layout = DetectorLayout.from_task(task)
        self._own = self._build(task)
        # A decoder may change itself when it is set up, and its state is what identifies its saved counts.
        with contextlib.suppress(Exception):
            decoder = copy.deepcopy(decoder)
        compile_decoder(decoder, self._own)

    def at(self, points: Sequence[Parameters]) -> list[Any]:
        tasks = (self._task.scaled(point.noise_scale, point.rates) for point in points)
        models = [self._own if task is self._task else self._build(task) for task in tasks]
        if self._needs_graph:
            warn_of_false_splits(max(models, key=len))
        return models

    def _build(self, task: Task) -> Any:
        import stim

        if task.decoder == NO_DECODER:
            return stim.DetectorErrorModel(f"logical_observable L{len(task.ideals) - 1}")
        model = self.layout.error_model(task)
        return matchable(model, self.layout) if self._needs_graph else model


def compile_decoder(decoder: Any, model: Any) -> Decoder:
    if decoder == NO_DECODER:
        return _VacuousDecoder(model.num_observables)
    return Matching(model) if decoder == MATCHING else _SinterDecoder(decoder, model)


class _VacuousDecoder:
    """It predicts that no observable has flipped."""

    confidence: Confidence | None = None

    def __init__(self, observables: int) -> None:
        self._width = (observables + 7) // 8

    def decode(self, detectors: Array) -> tuple[Array, None]:
        return np.zeros((len(detectors), self._width), np.uint8), None


class _SinterDecoder:
    """One of sinter's decoders, or an object like one."""

    confidence: Confidence | None = "detection count"

    def __init__(self, decoder: Any, model: Any) -> None:
        self._name = decoder_name(decoder)
        self._observables = model.num_observables
        chosen = _built_in()[decoder] if isinstance(decoder, str) else decoder
        with _reported(f"The decoder {self._name} cannot be set up for this circuit"):
            try:
                self._compiled = chosen.compile_decoder_for_dem(dem=model)
            except NotImplementedError:
                raise NotImplementedError("It needs `compile_decoder_for_dem`, as msdsim cannot use files.") from None

    def decode(self, detectors: Array) -> tuple[Array, Array]:
        with _reported(f"The decoder {self._name} fails on a syndrome"):
            found = np.asarray(self._compiled.decode_shots_bit_packed(bit_packed_detection_event_data=detectors.copy()))
        shape = len(detectors), (self._observables + 7) // 8
        largest = 2 ** (self._observables - 8 * (shape[1] - 1)) - 1  # Of the last byte.
        is_shaped = found.shape == shape and found.dtype.kind in "biu"
        if not is_shaped or found.min() < 0 or found.max() > 255 or found[:, -1].max() > largest:
            raise InputError(
                f"The decoder {self._name} returns {found.dtype} of shape {found.shape} for {len(detectors)} shots. "
                f"It must return uint8 of shape {shape}, packed in little-endian order, with no bit set past the "
                f"{self._observables} observable(s)."
            )
        return found.astype(np.uint8), score_by_detections(detectors)


def _built_in() -> dict[str, Any]:
    return import_extra("sinter", "decoding", "A decoder other than `optimal`").BUILT_IN_DECODERS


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
