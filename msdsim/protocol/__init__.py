"""What both roads take and give: states, noise, the protocol, and its outcome."""
