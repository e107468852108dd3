"""Places a `Noise` on a circuit: `sites.py` finds where noise can fall, and `placement.py` applies the rules."""
