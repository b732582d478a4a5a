"""The ways to propose a point once the start-up is over."""
