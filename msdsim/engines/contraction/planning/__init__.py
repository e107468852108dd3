"""Finds the order in which a network is summed, cuts it into slices that fit in memory, and stores that route."""
