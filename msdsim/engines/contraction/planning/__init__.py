"""Choose the order in which a network is contracted, slice it to fit in memory, and cache that route."""
