"""Suites that measure something other than a score: time, and the plots' honesty."""
