"""The optimiser itself. NumPy and SciPy only: nothing here imports a framework."""
