"""From a task to a small network: its forms, its tables, and what can be solved before any sum is taken."""
