"""Pruners on learning curves that other people recorded."""
