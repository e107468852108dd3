"""Compute the output error ε′(ε), the success probability and the threshold from a code's weight enumerator."""
