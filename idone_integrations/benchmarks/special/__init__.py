"""Suites that measure something other than a score: time, the plots' honesty, and warm starts."""
