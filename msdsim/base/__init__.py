"""Algebra, errors and file handling that every other layer uses."""
