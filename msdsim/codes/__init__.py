"""Construct and read stabilizer codes in any prime dimension."""
