"""Asks one question of several circuits, since people compare designs and seldom run one alone."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from msdsim.api.arguments.request import Request
from msdsim.api.setup import with_circuit_read
from msdsim.results.comparison import Comparison


def by_circuit(request: Request) -> list[tuple[str, Request]]:
    """A request for each circuit, with its name. Every file is read before any work starts."""
    circuits = request.circuit if isinstance(request.circuit, list | tuple) else [request.circuit]
    named = []
    for number, circuit in enumerate(circuits, 1):
        own = with_circuit_read(replace(request, circuit=circuit))
        if len(circuits) > 1 and own.checkpoint is not None:
            own = replace(own, checkpoint=os.path.join(own.checkpoint, f"circuit-{number}"))
        named.append((getattr(own.circuit, "path", None) or f"circuit {number}", own))
    return named


def for_each_circuit(request: Request, answer: Callable[[Request], Any]) -> Any:
    """One answer, or for a list of circuits a `Comparison` of theirs."""
    if not isinstance(request.circuit, list | tuple) or not request.circuit:
        return answer(request)
    named = by_circuit(request)
    return Comparison([name for name, _ in named], [answer(own) for _, own in named])
