"""A circuit as its author wrote it, its noise, and its files. It knows nothing of codes."""
