"""Turn a task into a tensor network, and simplify the network before any sum is taken."""
