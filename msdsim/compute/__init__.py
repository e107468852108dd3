"""This subpackage runs work in tiles, on threads, a GPU or a cluster. Theory and simulation both use it."""
