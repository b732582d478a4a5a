"""What came back: the trials, their learning curves, and the targets that models are fitted to."""
