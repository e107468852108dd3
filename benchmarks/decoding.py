"""Time the table of syndromes against one run for each syndrome, and sampled decoding against sinter's."""

import math

import stim

from benchmarks.harness import Measurement, compare, measure

SHOTS = 2 * 10**7
_RATES = ("after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability")


def _memory(distance):
    noise = dict.fromkeys(_RATES, 0.002)
    return str(stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=distance, **noise))


def table(_):
    """Time the table of syndromes. Both sides report the probability that no detector fires."""
    task = {"circuit": _memory(3)}
    single = measure("decoders.one_syndrome", task)
    for count in 12, 24:
        ours = measure("decoders.table", task | {"postselect": f"D0-{count - 1}=x"})
        theirs = Measurement(single.answer, single.warm * 2**count)
        case = f"surface code, {count} detectors"
        yield compare("Table of syndromes", case, "a run for each", ours, theirs, math.isclose, "peer timed on one")


def shots(_):
    task = {"circuit": _memory(5), "shots": SHOTS}
    ours, theirs = measure("decoders.ours", task), measure("decoders.sinters", task)

    def agrees(one, other):
        return abs(one - other) < 5 * math.sqrt(one + other)

    note = f"{SHOTS:.0e} shots; ours also gives every shot its gap"
    yield compare("Sampled matching", "surface code, distance 5", "sinter", ours, theirs, agrees, note)
