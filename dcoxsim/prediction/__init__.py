"""Survival, hazards, quantiles, means and contrasts, with their errors."""
