"""This package defines experiments and runs them. It receives objects, and never keywords or flags."""
