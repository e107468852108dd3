"""Run `MODULE.FUNCTION` on the task from standard input, and print its answer and its times."""

import importlib
import json
import sys
import time

WARM_SECONDS = 1.5
SLOW_SECONDS = 8  # Past this, a second run would change little.


def main():
    module, function = sys.argv[1].split(".")
    task = json.load(sys.stdin)
    once = task.pop("once", False)  # For an answer whose time does not matter.
    work = getattr(importlib.import_module(f"benchmarks.runners.{module}"), function)(task)
    times: list[float] = []
    while len(times) < 1 or (
        not once and times[0] < SLOW_SECONDS and (len(times) < 3 or sum(times[1:]) < WARM_SECONDS)
    ):
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
        if len(times) == 1:
            first_answer_at = time.time()
    print("\n" + json.dumps({"answer": answer, "warm": min(times), "first_answer_at": first_answer_at}))


if __name__ == "__main__":  # sinter's workers import this module again.
    main()
