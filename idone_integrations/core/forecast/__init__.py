"""Where a learning curve is heading, and whether it is worth following. Lower is better."""
