"""The public objects and functions, one to a module. `msdsim/__init__.py` lists them, and `setup.py` is their core."""
