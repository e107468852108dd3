"""Computes a code's exact weight enumerator, from which theory gives its figures."""
