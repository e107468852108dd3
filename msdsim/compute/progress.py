"""Show progress on standard error, once a job has run for a few seconds.

A job that is part of a larger one reports to that job, so a sweep has one display. A trial listens in the same way.
"""

from __future__ import annotations

import contextlib
import contextvars
import datetime
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 2.0
_LOG_SECONDS = 30.0
# A job's first tiles may be tiny, so its rate means little until one of these has passed.
_SETTLED_FRACTION = 0.01
_SETTLED_SECONDS = 30.0

_listener: contextvars.ContextVar[Callable[[float], None] | None] = contextvars.ContextVar("listener", default=None)


class Progress:
    """Progress is shown as a bar on a terminal, and as an occasional line when standard error is a file."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._started = self._next_report = 0.0
        self._first_fraction: float | None = None
        self._bar: Any = None
        self._listener = _listener.get()
        self._of_parts = 0.0
        self._lock = threading.Lock()

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    @contextlib.contextmanager
    def part(self, share: float) -> Iterator[None]:
        """Count this block, and whatever progress is reported within it, as that share of the job."""
        done = 0.0

        def report(fraction: float) -> None:
            nonlocal done
            with self._lock:  # Parts may run on several threads.
                self._of_parts += share * (fraction - done)
                done = fraction
                self.update(self._of_parts)

        token = _listener.set(report)
        try:
            yield
        finally:
            _listener.reset(token)
        report(1.0)

    def update(self, fraction: float, remark: str = "") -> None:
        """Report the fraction of the job that is done, with an optional remark such as the present estimate."""
        if self._listener is not None:
            self._listener(fraction)
            return
        now = time.monotonic()
        if self._first_fraction is None:  # A resumed job's rate counts from where it resumed.
            self._first_fraction = fraction
            self._started = now
            self._next_report = now + QUIET_SECONDS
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


def track(label: str, items: Iterable[Item], count: int) -> Iterator[Item]:
    """Yield `count` items that take equally long, and report each as done when the next is asked for."""
    with Progress(label) as progress:
        for done, item in enumerate(items, 1):
            yield item
            progress.update(done / count)


def duration(seconds: float) -> str:
    if seconds > 3e7:
        return f"{seconds / 3.156e7:.2g} years"
    return str(datetime.timedelta(seconds=round(seconds)))
