"""The front end that needs no framework: `Optimizer` and `minimize`."""
