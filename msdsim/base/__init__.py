"""Provide the algebra, errors and file handling that every other subpackage uses."""
