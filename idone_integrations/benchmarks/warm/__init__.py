"""The suite that measures what a prior and earlier studies gain, on the real jobs."""
