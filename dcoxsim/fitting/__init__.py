"""Fitting a user's own data: roles, formulas, the result, and prediction from it."""
