"""Lets `python -m msdsim` stand for the `msdsim` command."""

from msdsim.cli.main import main

main()
