"""Compare msdsim's speed with that of other tools, its *peers*. `python -m benchmarks --help` says how."""
