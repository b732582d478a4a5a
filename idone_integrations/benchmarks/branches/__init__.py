"""Spaces in which one parameter switches between many branches."""
