"""Fitting the forecast's weights: python -m idone_integrations.benchmarks.fitting."""
