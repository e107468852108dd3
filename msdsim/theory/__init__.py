"""Enumerator to ε′(ε), success probability and threshold: the second half of the theory road."""
