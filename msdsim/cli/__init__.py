"""This package holds the commands, which only call the API. Nothing heavy is imported until a command runs."""
