"""Run other tools' weight enumerators. One in another process reports its own time, without its start-up."""

import json
import re
import subprocess
import sys
import tempfile

import numpy as np


def guava(task):
    x, z = np.hsplit(np.array(task["checks"]), 2)
    script = (
        f'LoadPackage("guava");; SizeScreen([4096]);; rows := {z.tolist()} * Z(2) + {x.tolist()} * Z(4);;'
        "code := GeneratorMatCode(rows, GF(4));; started := Runtime();;"
        'weights := WeightDistribution(code);; Print("\\n", [weights, Runtime() - started], "\\n"); QUIT;'
    )

    def work():
        printed = subprocess.run(["gap", "-q", "-b"], input=script, text=True, capture_output=True, check=True).stdout
        weights, milliseconds = json.loads(re.search(r"\[ \[.*\]", printed)[0])
        return {"value": weights, "seconds": milliseconds / 1000}

    return work


def planqtn(task):
    from galois import GF2
    from planqtn import StabilizerCodeTensorEnumerator
    from planqtn.networks import StabilizerTannerCodeTN

    checks = GF2(np.array(task["checks"]))

    def work():
        network = (StabilizerTannerCodeTN if task["contract"] else StabilizerCodeTensorEnumerator)(checks)
        polynomial = network.stabilizer_enumerator_polynomial()
        return [int(polynomial.dict.get(weight, 0)) for weight in range(checks.shape[1] // 2 + 1)]

    return work


def yardstick(task):
    def work():
        with tempfile.TemporaryDirectory() as scratch:
            command = [sys.executable, "-B", task["script"], scratch, str(task["d"]), str(task["n"]), "900"]
            run = subprocess.run(command, text=True, capture_output=True, check=True)
        seconds = float(re.findall(r"([\d.]+) ?s\b", run.stderr)[-1])
        return {"value": json.loads(run.stdout)["weights"], "seconds": seconds}

    return work


def c_loop(task):
    def work():
        value, seconds = subprocess.run([task["program"]], text=True, capture_output=True, check=True).stdout.split()
        return {"value": int(value), "seconds": float(seconds)}

    return work
