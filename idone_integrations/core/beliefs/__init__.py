"""Where the optimum is believed to lie: in the middle, near a guess, or where it lay before."""
