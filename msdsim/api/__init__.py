"""This package holds the public classes and functions, which `msdsim/__init__.py` lists.

`options.py` declares their keywords, and `adapter.py` converts those to the objects that the other packages use.
"""
