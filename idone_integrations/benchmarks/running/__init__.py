"""Running samplers on problems, and keeping the results."""
