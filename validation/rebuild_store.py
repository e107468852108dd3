"""Recomputes the enumerators that ship with the package. Give names to rebuild only those."""

import os
import sys
from pathlib import Path

import msdsim

NAMES = [
    *(f"qr:{n}" for n in (5, 7, 13, 23, 29, 31, 37, 47, 53, 61, 71, 79)),
    *(f"qr:{n}:3" for n in (5, 11, 17, 23, 29, 41, 47)),
    *(f"qr:{n}:5" for n in (11, 13, 17, 19)),
    "qr:101",
]
ROOT = Path(__file__).parents[1]

os.environ["MSDSIM_CACHE"] = str(ROOT / "msdsim/enumerators/shipped")
for name in sys.argv[1:] or NAMES:
    checkpoint = ROOT / "build/checkpoint-101" if name == "qr:101" else None
    result = msdsim.weights(name, recompute=True, checkpoint=checkpoint)
    print(f"{name}: distance {result.distance}, by {result.method} in {result.seconds:g} s", flush=True)
