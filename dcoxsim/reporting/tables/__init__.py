"""Measures laid out as tables."""
