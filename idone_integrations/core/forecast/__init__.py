"""Where a learning curve will end, and whether it is worth following. Lower is better."""
