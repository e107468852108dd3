"""Runs a settled question: its simulation, its diagnosis and its costs. The objects and the functions share this."""
