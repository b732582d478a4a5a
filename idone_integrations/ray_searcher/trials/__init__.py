"""A job, its trials and their results, as the core's events."""
