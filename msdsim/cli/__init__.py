"""Thin commands over the API. Nothing heavy is imported until a command runs."""
