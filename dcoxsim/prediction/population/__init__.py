"""Predictions for very many rows, and averages over rows."""
