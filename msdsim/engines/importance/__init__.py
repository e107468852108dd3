"""Importance sampling of a decoded circuit: its error at every gap, however rare. docs/importance.md has an example.

A wrong shot holds a chain of faults across the decoder's graph, with some edges missing. So such a chain is planted on
an ordinary shot, which is then weighted by the ratio of the densities. The real decoder judges every shot, so the
estimate is unbiased for any decoder. ScaLERQEC's `min_weight` method, and Beverland and others (arXiv:2511.15177), also
estimate rare failures from chains of faults.

    geometry → links → clusters → chains → planting → proposal → repeats → estimation, sources → plan
"""
