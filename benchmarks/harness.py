"""Run one measurement in a process of its own, under a time limit and a memory cap."""

import contextlib
import json
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

MEMORY_CAP = 8 * 10**9
ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Measurement:
    """The `cold` time runs from the start of the process to its first answer. `warm` is the best run within it."""

    answer: object = None
    warm: float | None = None
    cold: float | None = None
    megabytes: float | None = None
    failure: str | None = None

    def scaled(self, factor):
        """Scale the times of a peer that did only part of the work."""
        return (
            self if self.failure else replace(self, warm=self.warm * factor, cold=self.cold + self.warm * (factor - 1))
        )


def measure(runner, task, python=None, seconds=120, environment=None):
    with (
        tempfile.TemporaryFile("w+") as given,
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as err,
    ):
        json.dump(task, given)
        given.seek(0)
        started, peak = time.time(), 0
        command = [python or sys.executable, "-m", "benchmarks.runners", runner]
        process = psutil.Popen(command, stdin=given, stdout=out, stderr=err, cwd=ROOT, env=environment)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children(True)]))
            if peak > MEMORY_CAP or time.time() - started > seconds:
                for member in [*process.children(True), process]:
                    with contextlib.suppress(psutil.Error):
                        member.kill()
                process.wait()
                return Measurement(failure="over 8 GB" if peak > MEMORY_CAP else f"over {seconds} s")
            time.sleep(0.05)
        out.seek(0)
        err.seek(0)
        if process.returncode:
            return Measurement(failure=(err.read().strip() or "crashed").splitlines()[-1].split(":")[0][:60])
        record = json.loads(out.read().splitlines()[-1])
    answer, warm = record["answer"], record["warm"]
    if isinstance(answer, dict):
        answer, warm = answer["value"], answer["seconds"]
    return Measurement(answer, warm, record["first_answer_at"] - started, peak / 1e6)


def fastest(*measurements):
    """Return a peer's measurement at its fastest setting."""
    return min(measurements, key=lambda measurement: measurement.warm or float("inf"))


def compare(work, case, peer, ours, theirs, same, note=""):
    """Return one row of the table. `same` compares the two answers, and a peer that disagrees gets no time."""
    if ours.failure:
        raise RuntimeError(f"msdsim failed on {work}, {case}: {ours.failure}")
    if not theirs.failure and not same(ours.answer, theirs.answer):
        theirs = Measurement(failure="ANSWER DIFFERS")
    row = {"work": work, "case": case, "peer": peer, "note": theirs.failure or note}
    row |= {"ours": ours.warm, "our_cold": ours.cold, "our_mb": ours.megabytes}
    row |= {"theirs": theirs.warm, "their_cold": theirs.cold, "their_mb": theirs.megabytes}
    print(row, file=sys.stderr, flush=True)
    return row
