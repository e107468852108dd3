"""Stabilizer codes over any prime dimension: construction, reading and equivalence."""
