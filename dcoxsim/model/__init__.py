"""The compiled model: baselines, likelihood, Newton's method and intervals. Arrays in, arrays out."""
