"""Local search for a long study: runs of CMA-ES."""
