"""Find how a sum depends on its noise: its series, each location's share, and a smallest harmful set of faults."""
