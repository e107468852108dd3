"""Experiments as values, and the functions that run them. Nothing here knows of keywords or flags."""
