"""Estimate the error of a decoded circuit at every gap, however rare it is, by importance sampling.

A shot that is decoded wrongly holds a chain of faults across the decoder's graph, with some edges missing. So the
engine plants such a chain on an ordinary shot, and weights the result by the ratio of its true probability to the
probability of drawing it. The real decoder judges every shot, so the estimate is unbiased for any decoder.
docs/importance.md works through an example. ScaLERQEC's `min_weight` method, and Beverland and others
(arXiv:2511.15177), also estimate rare failures from chains of faults.

Each module builds on the ones before it:

    geometry → links → scoring, lookahead → clusters → chains → drawing → planting → thinning
    → proposal → repeats → estimation, sources → plan
"""
