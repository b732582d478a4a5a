"""The suite that asks how often a summary is right, on the real jobs."""
