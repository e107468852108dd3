"""Protocol to circuit, and circuits to and from files: the first half of the simulation road."""
