"""The public functions, one command to a module. `msdsim/__init__.py` lists them."""
