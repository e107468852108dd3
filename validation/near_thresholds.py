"""Simulate each distilling code of the paper near its threshold, and print a line of JSON for each.

Usage: near_thresholds.py [CODE …]
"""

import json
import sys
import time

import msdsim
from msdsim.checks.published import published_codes

PRECISION = 0.03
COARSER = {"qr:41:3": 0.06}  # Its passes take seconds each.
LONGEST_EXACT = {2: 29, 3: 17}  # Longer codes are estimated from amplitudes.

for code in published_codes():
    if code.threshold and code.name in (sys.argv[1:] or [code.name]):
        engine = "auto" if code.n <= LONGEST_EXACT[code.d] else "amplitudes"
        eps = float(f"{code.threshold:.3g}")
        precision = COARSER.get(code.name, PRECISION)
        started = time.process_time()
        result = msdsim.simulate(code.name, eps=eps, engine=engine, precision=precision, seed=1)
        print(json.dumps(result.to_dict() | {"cpu_seconds": round(time.process_time() - started, 1)}), flush=True)
