"""Predict the time of any long job on this machine, by starting it and watching the progress that it reports.

A count of steps chooses the method, so that every machine chooses alike. It is a poor guide to the time, since
processors differ severalfold. A *trial* runs the job itself, without its checkpoint, and stops it after about a second.

If a job reports 0.2% after 0.1 s and 2.2% after 1.1 s, the rest will take 97.8 · 1.0/2.0 = 49 s. The time up to the
first report is left out of that rate, since the first tiles also make what later ones share.
"""

import contextlib
import contextvars
import sys
import time
from collections.abc import Callable

from msdsim.compute.progress import QUIET_SECONDS, Progress, duration

SHORTEST_SECONDS = 0.25  # If its count of steps makes a job shorter than this, it is not worth timing.
_LONGEST_STEP_SECONDS = 5  # A job that reports its progress less often than this cannot be timed quickly.
_TRIAL_SECONDS = 1.0
_LONG_JOB_SECONDS = 120.0

in_trial = contextvars.ContextVar("in_trial", default=False)


class _TrialOverError(Exception):
    """This exception stops a job once its rate is known."""


class _Stopwatch(Progress):
    """A stopwatch takes the place of a job's progress display. `seconds_left` is known when the trial is over."""

    _first = _last = _first_at = seconds_left = 0.0
    over_at: float | None = None

    def update(self, fraction: float, remark: str = "") -> None:
        now = time.perf_counter()
        if self.over_at is None and fraction != self._last:
            if not self._first or fraction < self._last:  # A job may have to begin again.
                self._first, self._first_at = fraction, now
            self._last = fraction
            if fraction > 1 - 1e-9:  # What follows a job's tiles is not timed.
                self.over_at = now
            elif now - self._first_at > _TRIAL_SECONDS:
                self.over_at = now
                self.seconds_left = (1 - fraction) * (now - self._first_at) / (fraction - self._first)
        if self.over_at is not None:
            raise _TrialOverError


def time_job(job: Callable[[], object]) -> float:
    """Time a job from its start to its end. Loading and compiling kernels is left out."""
    from numba.core import event

    compiling: list[float] = []
    started = time.perf_counter()
    with event.install_timer("numba:compiler_lock", compiling.append):
        job()
    return time.perf_counter() - started - sum(compiling)


def predict_seconds(job: Callable[[], object], step_seconds: float = 0.0) -> float | None:
    """Run a trial of a job, or return None if its counted `step_seconds` between two reports would make that slow."""
    if step_seconds > _LONGEST_STEP_SECONDS:
        return None
    watch = _Stopwatch("Trial")

    def trial() -> None:
        in_trial.set(True)
        with contextlib.suppress(_TrialOverError), watch.part(1):
            job()

    spent = time_job(lambda: contextvars.copy_context().run(trial))
    assert watch.over_at is not None  # A job that runs to its end reports that.
    return spent - (time.perf_counter() - watch.over_at) + watch.seconds_left


def start_and_stop(job: Callable[[], object]) -> None:
    """Run a job up to its first report of progress. By then it has opened its checkpoint, or refused it."""
    watch = _Stopwatch("Trial")
    watch.over_at = 0.0
    with contextlib.suppress(_TrialOverError), watch.part(1):
        job()


def announce(work: str, seconds: float, trial: Callable[[], float | None]) -> None:
    """Say what is about to run, if its count of steps makes it long. A `trial` is run only before a very long job."""
    if seconds > QUIET_SECONDS and not in_trial.get():
        timed = trial() if seconds > _LONG_JOB_SECONDS else None
        length = "" if timed is None else f", about {duration(timed)} on this machine"
        print(f"{work}{length}.", file=sys.stderr, flush=True)
