"""Local search for a long study: runs of CMA-ES, and when they take over from the model."""
