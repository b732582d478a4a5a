"""The paper's Algorithms 1 to 3 as they are printed, for `paper=True`."""
