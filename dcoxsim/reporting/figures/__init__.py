"""Measures drawn as figures."""
