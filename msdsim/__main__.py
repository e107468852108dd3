"""Lets `python -m msdsim` stand for the `msdsim` command."""

from msdsim.cli.main import main

if __name__ == "__main__":
    main()
