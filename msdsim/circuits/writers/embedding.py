"""Express states of qubits, and gates and states of qutrits, in the standard gates of OpenQASM.

Qutrit i is qubits 2i (low) and 2i + 1 (high), and its level is low + 2·high. No gate takes a level
to the fourth state, 11.
"""

import math
from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array


class QubitStep(NamedTuple):
    """A step is one gate of OpenQASM's standard library."""

    name: str
    qubits: tuple[int, ...]
    angle: float | None = None


_THIRD = 2 * math.pi / 3
_INCREMENT = [QubitStep("cx", (1, 0)), QubitStep("cx", (0, 1)), QubitStep("x", (0,))]


def qutrit_gate(name: str, power: int) -> list[QubitStep]:
    """Return a qutrit gate of `gates.py` as steps on the qubits 0 and 1, with 2 and 3 for a second qutrit."""
    match name:
        case "x":
            return _increments(power)
        case "z" | "s":
            levels = (1, 2) if name == "z" else (2, 2)
            return [QubitStep("p", (qubit,), _THIRD * (power * level % 3)) for qubit, level in enumerate(levels)]
        case "mul":
            return [QubitStep("cx", (0, 1)), QubitStep("cx", (1, 0)), QubitStep("cx", (0, 1))]
        case "h":
            # The Fourier gate reflects the plane of |0⟩ and |1⟩ + |2⟩, and multiplies |1⟩ − |2⟩ by i.
            split = [QubitStep("cx", (1, 0)), QubitStep("ch", (0, 1))]
            tilt = math.acos(3**-0.5)
            reflect = [
                QubitStep("ry", (0,), -tilt),
                QubitStep("z", (0,)),
                QubitStep("cz", (1, 0)),
                QubitStep("ry", (0,), tilt),
            ]
            return [*split, *reflect, QubitStep("cp", (1, 0), math.pi / 2), *reversed(split)]
        case "cx":
            return [
                QubitStep("c" + step.name, (control, *(qubit + 2 for qubit in step.qubits)))
                for control in (0, 1)
                for step in _increments(power * (control + 1))
            ]
        case "cz":
            return [
                QubitStep("cp", (a, 2 + b), _THIRD * (power * (a + 1) * (b + 1) % 3)) for a in (0, 1) for b in (0, 1)
            ]
    raise ValueError(f"No qutrit gate is named {name}.")


def _increments(power: int) -> list[QubitStep]:
    return _INCREMENT if power % 3 == 1 else _INCREMENT[::-1]


def preparation(amplitudes: Array, never_leaks: bool = False) -> list[QubitStep]:
    """Return the gates that take |0⟩ to a state of one qubit or one qutrit.

    A qutrit's preparation that `never_leaks` has two more CX gates. It takes |1⟩ and |2⟩ to the two states that are
    orthogonal to the target, so that a wrong input can be prepared by starting one qubit in |1⟩.
    """
    sizes = np.where(abs(amplitudes) > 1e-12, abs(amplitudes), 0)
    phases = np.where(sizes > 0, np.angle(np.round(amplitudes, 14) + 0j), 0)
    low = math.atan2(sizes[1], sizes[0])
    if len(amplitudes) == 2:
        steps = [QubitStep("ry", (0,), 2 * low), QubitStep("rz", (0,), phases[1])]
    else:
        # Each pair of rotations around CX gates cancels if the other qubit is 1.
        high = math.atan2(sizes[2], math.hypot(*sizes[:2]))
        steps = 2 * [QubitStep("ry", (1,), high), QubitStep("cx", (0, 1))] if never_leaks else []
        steps = steps or [QubitStep("ry", (1,), 2 * high)]
        steps += 2 * [QubitStep("ry", (0,), low), QubitStep("cx", (1, 0))]
        steps += [QubitStep("p", (0,), phases[1]), QubitStep("p", (1,), phases[2])]
    return [step for step in steps if step.angle != 0]


def undone(steps: list[QubitStep]) -> list[QubitStep]:
    """Return the inverse of a preparation, whose steps are rotations and CX gates."""
    return [step._replace(angle=step.angle and -step.angle) for step in reversed(steps)]
