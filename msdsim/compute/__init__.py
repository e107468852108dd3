"""Bit-level kernels and the runner of tiles. Both roads stand on this layer."""
