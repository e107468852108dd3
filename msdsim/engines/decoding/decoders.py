"""Compile a decoder for an error model, and check what it returns.

A decoder is the name of one of msdsim's or sinter's decoders, or an object with the interface of `sinter.Decoder`. Any
exception inside a decoder is reported as one `InputError` that names it.
"""

import contextlib
import copy
import functools
import tempfile
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from msdsim.base.errors import InputError, import_extra, option, require_choice
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.engines.decoding import CONDITIONED, MATCHING, NO_DECODER, OPTIMAL, decoder_name
from msdsim.engines.decoding.graph import DECIBELS, FAR
from msdsim.engines.decoding.matching import Matching
from msdsim.engines.decoding.models import DecoderModel
from msdsim.engines.decoding.tradeoff import IN_DECIBELS, score_by_detections
from msdsim.engines.sampling import resized
from msdsim.protocol.outcome import Confidence

NeedsScore = Callable[[Array], Array]
_MOST_DETECTORS_ON_THREADS = 32
_WITH_CONFIDENCE = "decode_shots_with_confidence"


class Decoder(Protocol):
    """This is the interface of a decoder that has been compiled for one error model.

    Attributes:
        confidence: The kind of confidence score that it gives, or None if it gives none.
        reads: A mask of the detectors on which its results depend, or None if they may depend on all.
    """

    confidence: Confidence | None
    reads: Array | None

    def decode(self, detectors: Array, needs_score: NeedsScore | None = None) -> tuple[Array, Array]:
        """Return the predicted flips of each packed syndrome, also packed, and a score that grows with the confidence.

        A score may cost far more than the prediction. If `needs_score` is given, it is called with the predicted flips
        and returns a mask of the rows whose scores are needed.
        """


def require_known(decoder: Any) -> None:
    if isinstance(decoder, str) and decoder not in (MATCHING, CONDITIONED, NO_DECODER):
        require_choice("decoder", decoder, [OPTIMAL, CONDITIONED, *_built_in()])


def needs_processes(task: Task) -> bool:
    """Return whether the task should be decoded in worker processes rather than in threads.

    A decoder holds Python's global interpreter lock, and a third-party decoder may crash. The exception is msdsim's own
    matching on a small graph, which finishes before a process could start.
    """
    return task.decoder not in (None, NO_DECODER) and (
        task.decoder not in (MATCHING, CONDITIONED) or len(task.decoded) > _MOST_DETECTORS_ON_THREADS
    )


def find_confidence(task: Task, model: DecoderModel) -> Confidence | None:
    """Compile the task's decoder once, and return the kind of confidence score that it gives.

    A decoder that cannot take the model, or cannot give the gap that `min_gap` needs, is thus refused before any work.
    """
    decoder = task.decoder
    with contextlib.suppress(Exception):
        # Compiling may change the decoder's state, by which its saved counts are identified.
        decoder = copy.deepcopy(decoder)
    confidence = compile_decoder(decoder, model).confidence
    require_gap(task, confidence)
    return confidence


def require_gap(task: Task, confidence: Confidence | None) -> None:
    if task.min_gap is not None and confidence not in IN_DECIBELS:
        raise InputError(
            f"{option('min_gap')} needs a gap or a soft output, and the decoder {decoder_name(task.decoder)} gives "
            f"neither here. Leave it out, or use {option('decoder', CONDITIONED)}."
        )


def compile_decoder(decoder: Any, model: DecoderModel) -> Decoder:
    if decoder in (None, NO_DECODER):
        return _VacuousDecoder(model.observables)
    if decoder in (MATCHING, CONDITIONED):
        return _InModelsColumns(Matching(model.source, decoder == CONDITIONED or model.is_of_a_state), model)
    return _InModelsColumns(_SinterDecoder(decoder, model.source), model)


class _VacuousDecoder:
    """This decoder always predicts that no observable has flipped."""

    confidence: Confidence | None = None
    reads: Array | None = None

    def __init__(self, observables: int) -> None:
        self._width = (observables + 7) // 8

    def decode(self, detectors: Array, needs_score: NeedsScore | None = None) -> tuple[Array, Array]:
        return np.zeros((len(detectors), self._width), np.uint8), np.zeros(len(detectors))


class _InModelsColumns:
    """Adapt a decoder whose model has more detectors than a shot, or defines the conjugate operator differently."""

    def __init__(self, inner: Decoder, model: DecoderModel) -> None:
        self._inner, self._model, self.confidence = inner, model, inner.confidence
        self.reads = None if model.conjugate_shift else inner.reads

    def decode(self, detectors: Array, needs_score: NeedsScore | None = None) -> tuple[Array, Array]:
        model = self._model

        def translated(flips: Array) -> Array:
            flips = resized(flips, model.observables)
            if model.conjugate_shift:
                shift = np.frombuffer(model.conjugate_shift.to_bytes(detectors.shape[1], "little"), np.uint8)
                is_odd = np.bitwise_count(np.bitwise_xor.reduce(detectors & shift, axis=1)) & 1
                flips[:, -1] ^= is_odd << (model.observables - 1) % 8
            return flips

        needs = needs_score and (lambda flips: needs_score(translated(flips)))
        flips, scores = self._inner.decode(resized(detectors, model.detectors), needs)
        return translated(flips), scores


class _SinterDecoder:
    """Adapt a decoder with sinter's interface, which may decode through files and may give its own confidence."""

    reads: Array | None = None

    def __init__(self, decoder: Any, model: Any) -> None:
        self._name = decoder_name(decoder)
        self._observables = model.num_observables
        chosen = _built_in()[decoder] if isinstance(decoder, str) else decoder
        with _reported(f"The decoder {self._name} cannot be set up for this circuit"):
            compiled = None
            if hasattr(chosen, "compile_decoder_for_dem"):
                with contextlib.suppress(NotImplementedError):
                    compiled = chosen.compile_decoder_for_dem(dem=model)
            self.confidence: Confidence | None = "detection count"
            if hasattr(compiled, _WITH_CONFIDENCE):
                self.confidence, self._decode = "soft output", getattr(compiled, _WITH_CONFIDENCE)
            elif compiled is not None:
                self._decode = compiled.decode_shots_bit_packed
            elif _decodes_files(chosen):
                self._decode = functools.partial(_decode_via_files, chosen, model)
            else:
                raise NotImplementedError("It needs `compile_decoder_for_dem` or `decode_via_files`.")

    def decode(self, detectors: Array, needs_score: NeedsScore | None = None) -> tuple[Array, Array]:
        scores = score_by_detections(detectors)
        with _reported(f"The decoder {self._name} fails on a syndrome"):
            found = self._decode(bit_packed_detection_event_data=detectors)
            if self.confidence == "soft output":
                found, scores = found[0], np.asarray(found[1], float)
            found = np.asarray(found)
        shape = len(detectors), (self._observables + 7) // 8
        largest = 2 ** (self._observables - 8 * (shape[1] - 1)) - 1  # This is the largest valid value of the last byte.
        is_shaped = found.shape == shape and found.dtype.kind in "biu"
        if not is_shaped or found.min() < 0 or found.max() > 255 or found[:, -1].max() > largest:
            raise InputError(
                f"The decoder {self._name} returns {found.dtype} of shape {found.shape} for {len(detectors)} shots. "
                f"It must return uint8 of shape {shape}, packed in little-endian order, with no bit set past the "
                f"{self._observables} observable(s)."
            )
        if self.confidence != "soft output":
            return found.astype(np.uint8), scores
        if scores.shape != shape[:1] or np.isnan(scores).any():
            raise InputError(
                f"`{_WITH_CONFIDENCE}` of the decoder {self._name} returns confidences of shape {scores.shape}. It "
                f"must return a number for each of the {len(detectors)} shots, in decibels, and no NaN."
            )
        return found.astype(np.uint8), scores.clip(-FAR * DECIBELS, FAR * DECIBELS)


def _decodes_files(decoder: Any) -> bool:
    """Return whether the decoder implements `decode_via_files`, and does not just inherit sinter's default."""
    method = getattr(decoder, "decode_via_files", None)
    return method is not None and getattr(method, "__qualname__", "") != "Decoder.decode_via_files"


def _decode_via_files(decoder: Any, model: Any, bit_packed_detection_event_data: Array) -> Array:
    shots, width = len(bit_packed_detection_event_data), (model.num_observables + 7) // 8
    with tempfile.TemporaryDirectory() as name:
        dem, detectors, predictions, spare = (Path(name, file) for file in ("m.dem", "d.b8", "p.b8", "spare"))
        model.to_file(dem)
        bit_packed_detection_event_data.tofile(detectors)
        spare.mkdir()
        decoder.decode_via_files(
            num_shots=shots,
            num_dets=model.num_detectors,
            num_obs=model.num_observables,
            dem_path=dem,
            dets_b8_in_path=detectors,
            obs_predictions_b8_out_path=predictions,
            tmp_dir=spare,
        )
        found = np.fromfile(predictions, np.uint8)
    return found.reshape(shots, width) if len(found) == shots * width else found


def _built_in() -> dict[str, Any]:
    return import_extra("sinter", "decoding", "A decoder other than `optimal`").BUILT_IN_DECODERS


@contextlib.contextmanager
def _reported(failure: str) -> Iterator[None]:
    """Turn any exception from a decoder into an `InputError`, since third-party code may raise anything."""
    try:
        yield
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = "" if frame.filename == __file__ else f" at line {frame.lineno} of {frame.filename}"
        raise InputError(
            f"{failure}, with {type(error).__name__}{place}: {one_line(str(error))[:300].rstrip('. ')}. Correct it, "
            f"or use another, such as {option('decoder', CONDITIONED)}."
        ) from error
