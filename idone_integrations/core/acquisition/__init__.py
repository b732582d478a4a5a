"""Scoring candidates and finding the best: where they may lie, and what they are weighed by."""
