"""The engine, which owns each trial's life and asks a model for the next point."""
