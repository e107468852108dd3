"""Label a job's rows in the CSV of counts, and decide which saved rows count towards the job.

In format version 2, a row's metadata has a digest of everything that determines its counts. Version 1 has a digest of
the circuit alone, and identifies a decoder only by its name or its class's name. Such rows are resumed only if that
identifies the job, and if this version of msdsim would count the same way. Rows that are not resumed stay in the file,
and a warning gives the reason.
"""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from msdsim.base.errors import log
from msdsim.base.files import PathLike, one_line
from msdsim.base.identity import identify
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.compute.checkpoint import fingerprint
from msdsim.engines.decoding import MATCHING, NO_DECODER, decoder_name
from msdsim.engines.decoding.batches import ShotCounts, by_score
from msdsim.engines.decoding.counts_file import CountsRow, read_rows
from msdsim.engines.decoding.matching import Matching
from msdsim.engines.decoding.models import DecoderModel
from msdsim.engines.plans import Parameters

_FORMAT_VERSION = 2


def decoder_identity(decoder: Any) -> str:
    """Return the text that identifies the decoder in a job's digest, or a unique text if it cannot be identified."""
    if (identity := decoder if isinstance(decoder, str) else identify(decoder)) is None:
        log.warning(
            f"The decoder {decoder_name(decoder)} cannot be identified, so its counts are saved but never resumed. "
            "To resume them, keep only what can be pickled in it, and make the rest in `compile_decoder_for_dem`."
        )
    return identity or uuid.uuid4().hex


def empty_row(task: Task, point: Parameters, job: str) -> CountsRow:
    """Return a row with the job's labels and no counts. `task` has the point's noise, and `job` is the job's digest."""
    program = write_task(replace(task, accept=(*task.accept, *task.decoded), decoded=()), point.eps)
    metadata = {
        "circuit": fingerprint(program, len(task.accept))[:16],
        "file": one_line(task.circuit.path),
        "noise_scale": point.noise_scale,
        **dict(point.rates),
        "job": job[:32],
        "msdsim_format": _FORMAT_VERSION,
    }
    return CountsRow(
        decoder_name(task.decoder), fingerprint(decoder_name(task.decoder), metadata), metadata, ShotCounts(), 0.0
    )


def saved_counts(path: PathLike, jobs: Sequence[tuple[CountsRow, DecoderModel]], task: Task) -> list[ShotCounts]:
    """Return the counts that the file holds for each job. A job is given by its empty row and its error model."""
    decoder = task.decoder
    by_circuit: dict[str, list[CountsRow]] = {job.metadata["circuit"]: [] for job, _ in jobs}
    for row in read_rows(path, by_circuit):
        if row.decoder == decoder_name(decoder) and isinstance(row.metadata, dict):
            if len(task.observables) == 1:
                row.counts["L0"] = row.counts["errors"]
            by_circuit.get(str(row.metadata.get("circuit")), []).append(row)
    apart: ShotCounts = ShotCounts()  # This counts the shots that are not resumed, by reason.
    found = []
    for job, model in jobs:
        rows = by_circuit[job.metadata["circuit"]]
        counts = ShotCounts()
        for row in rows:
            if row.metadata == job.metadata and _is_complete(row.counts, decoder):
                counts.update(row.counts)
            elif row.metadata == job.metadata:
                apart["their custom counts are missing"] += row.counts["shots"]
        labels = {key: value for key, value in job.metadata.items() if key != "job"} | {"msdsim_format": 1}
        # Rows of version 1 are resumed all together or not at all. Judging them one by one would bias the result, since
        # whether a short row is complete depends on its errors.
        released = sum((row.counts for row in rows if row.metadata == labels), ShotCounts())
        if released and (reason := _reason_to_skip_version_1(released, task, model)):
            apart[reason] += released["shots"]
        else:
            counts.update(released)
        found.append(counts)
    for reason, shots in apart.items():
        log.warning(f"{shots} shots in {path} are kept apart and not resumed, since {reason}. They stay in the file.")
    return found


def _is_complete(counts: ShotCounts, decoder: Any) -> bool:
    """Return whether the custom counts record the observable of every error and the score of every kept shot."""
    _, *kinds = by_score(counts)
    has_scores = decoder == NO_DECODER or sum(map(sum, kinds)) == counts["shots"] - counts["discards"]
    return has_scores and sum(count for name, count in counts.items() if name.startswith("L")) >= counts["errors"]


def _reason_to_skip_version_1(counts: ShotCounts, task: Task, model: DecoderModel) -> str | None:
    decoder = task.decoder
    if task.decoder_model is not None or task.decoded_checks or task.state:
        return "an earlier version took no model for the decoder, and checked no observable after its correction"
    if write_task(replace(task, accept=(*task.accept, *task.decoded)), 0, ()) != write_task(task, 0, ()):
        return "an earlier version dropped the feed-forward from results that are decoded"
    if not isinstance(decoder, str):
        return "an earlier version saved them under the decoder's class name, which does not identify it"
    if decoder == MATCHING and not Matching(model.source, always_scores=False).is_plain:
        return "an earlier version matched this error model wrongly, or gave it wrong gaps"
    if not _is_complete(counts, decoder):
        return "an earlier version saved only some of their gaps or custom counts, which would distort the figures"
    return None
