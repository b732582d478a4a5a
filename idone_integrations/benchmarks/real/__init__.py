"""The suite of real training: three small jobs that fit models to tables."""
