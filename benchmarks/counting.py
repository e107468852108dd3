"""Time weight enumerators against GUAVA, PlanqTN and a plain C++ census on one core."""

import operator

import msdsim
from benchmarks.harness import compare, fastest, measure


def enumerators(settings):
    def ours(name):
        return measure("ours.weights", {"protocol": name})

    def checks(n):
        return {"checks": msdsim.code(f"qr:{n}").to_numpy().tolist()}

    runs = {n: measure("enumerators.guava", checks(n), seconds=60) for n in (13, 23, 29, 31)}
    for n, guava in runs.items():
        yield compare("Enumerator", f"qr:{n}", "GUAVA", ours(f"qr:{n}"), guava, operator.eq)
    for n in 7, 13, 23:
        runs = (measure("enumerators.planqtn", checks(n) | {"contract": c}, settings.peers, 60) for c in (False, True))
        yield compare("Enumerator", f"qr:{n}", "PlanqTN", ours(f"qr:{n}"), fastest(*runs), operator.eq)


def yardstick(settings):
    if settings.yardstick is None:
        return
    for name, d, n in ("qr:71", 2, 71), ("qr:79", 2, 79), ("qr:41:3", 3, 41):
        theirs = measure("enumerators.yardstick", {"script": settings.yardstick, "d": d, "n": n}, seconds=900)
        ours = measure("ours.weights", {"protocol": name})
        yield compare("Enumerator", name, "C++ census", ours, theirs, operator.eq, "two cores against one")
