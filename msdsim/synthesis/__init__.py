"""Protocol to task: the circuits that decode a code."""
