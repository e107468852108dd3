"""Evaluate a planned contraction: in doubles with a measured error, in balls, on a GPU, or modulo a prime."""
