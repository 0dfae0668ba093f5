"""Likelihood ratios calibrated by simulation from the constrained maximum."""
