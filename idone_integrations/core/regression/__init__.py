"""Regularised least squares (the paper's equation 4), in its primal and its dual form."""
