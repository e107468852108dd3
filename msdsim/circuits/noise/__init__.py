"""This subpackage places a `Noise` on a circuit.

`sites.py` finds the places at which noise can occur, and `placement.py` applies the noise rules to them.
"""
