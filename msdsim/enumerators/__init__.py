"""Compute a code's exact weight enumerators, from which theory derives its figures.

In this subpackage a *word* is a Pauli string, seen as a codeword over GF(d²), and its *symbols* are its one-qudit
Paulis. Its weight is the number of symbols that are not the identity, and its *support* is the set of their positions.
"""
