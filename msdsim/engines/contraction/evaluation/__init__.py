"""Takes a planned sum: in doubles with a measured error, on a GPU, or modulo a prime."""
