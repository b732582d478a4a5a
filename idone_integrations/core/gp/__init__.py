"""The Gaussian process: its kernel, its fit and its posterior, and the targets that it gets."""
