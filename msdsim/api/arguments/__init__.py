"""From what a user types or passes to codes, states, rates and resources, each checked once."""
