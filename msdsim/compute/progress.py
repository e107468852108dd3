"""Progress on standard error, shown only once a job has proved to be long."""

from __future__ import annotations

import datetime
import sys
import time
from collections.abc import Callable
from typing import Any

_QUIET_SECONDS = 2.0
_LOG_SECONDS = 30.0
_TIMED_SECONDS = 120.0
# A job's first tiles may be tiny, so its rate means little until one of these has passed.
_SETTLED_FRACTION = 0.01
_SETTLED_SECONDS = 30.0


class Progress:
    """A bar with an estimate on a terminal; an occasional line when standard error is a file."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._started = self._next_report = 0.0
        self._first_fraction: float | None = None
        self._bar: Any = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def update(self, fraction: float, remark: str = "") -> None:
        """A terminal gets a bar, and a log gets a line now and then."""
        now = time.monotonic()
        if self._first_fraction is None:  # A resumed job's rate counts from where it resumed.
            self._first_fraction = fraction
            self._started = now
            self._next_report = now + _QUIET_SECONDS
        if now < self._next_report or not self._first_fraction < fraction < 1:
            return
        elapsed = now - self._started
        gained = fraction - self._first_fraction
        status = f"{fraction:.0%}"
        if gained >= _SETTLED_FRACTION or elapsed >= _SETTLED_SECONDS:
            status += f", about {duration(elapsed * (1 - fraction) / gained)} left"
        status += remark
        if sys.stderr.isatty():
            self._draw(fraction, status)
            self._next_report = now + 0.1
        else:
            print(f"{self._label}: {status}", file=sys.stderr, flush=True)
            self._next_report = now + _LOG_SECONDS

    def _draw(self, fraction: float, status: str) -> None:
        from rich import console, progress

        if self._bar is None:
            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TextColumn("{task.fields[status]}"),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(self._label, total=1.0, status=status)
            self._bar.start()
        self._bar.update(self._task, completed=fraction, status=status)


def announce(work: str, seconds: float, trial: Callable[[], float | None]) -> None:
    """Say what is about to run, if it is counted as long. Only before a very long job is a `trial` worth its time."""
    if seconds > _QUIET_SECONDS:
        timed = trial() if seconds > _TIMED_SECONDS else None
        length = "" if timed is None else f", about {duration(timed)} on this machine"
        print(f"{work}{length}.", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    if seconds > 3e7:
        return f"{seconds / 3.156e7:.2g} years"
    return str(datetime.timedelta(seconds=round(seconds)))
