"""Define what theory and simulation both take and return: states, noise, the protocol, and its outcome."""
