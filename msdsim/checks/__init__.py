"""Compares theory with simulation, in named checks that return findings."""
